package main

import (
	"net/url"
	"strings"

	"github.com/spf13/cobra"
)

// parameters are flags that become a route's parameters as they are, so that one parser judges both.
type parameters struct {
	command *cobra.Command
	values  url.Values
}

func newParameters(command *cobra.Command) parameters {
	return parameters{command: command, values: url.Values{}}
}

// add makes a flag for the parameter, with - for _.
func (p parameters) add(name, usage string, choices ...string) {
	p.addAs(name, strings.ReplaceAll(name, "_", "-"), "", usage)
	if choices != nil {
		complete(p.command, strings.ReplaceAll(name, "_", "-"), choices...)
	}
}

func (p parameters) addAs(name, flag, shorthand, usage string) {
	p.command.Flags().FuncP(flag, shorthand, usage, func(value string) error {
		p.values.Add(name, value)
		return nil
	})
}

func (p parameters) addTimeRange() {
	p.add("since", "from this `time` on: RFC 3339, a date, '2026-02-15 10:30' (UTC), or an age such as 90m or 7d")
	p.add("until", "before this `time`; a date includes its whole day")
}

func (p parameters) addPaging() {
	p.addAs("limit", "limit", "n", "at most this `number`, up to 1000 (default 50)")
	p.add("cursor", "go on from the `cursor` that the last page printed")
}

func (p parameters) addReported() {
	p.add("reported", "`true` for only what other programs reported, false for only the controller's own", "true", "false")
}
