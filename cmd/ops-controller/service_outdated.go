package main

import (
	"net/url"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/system/docker"
)

func (a *app) serviceOutdatedCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "outdated",
		Short:   "Say which services have a newer image",
		Example: "  ops-controller service outdated --refresh",
		Args:    cobra.NoArgs,
	}
	refresh := command.Flags().Bool("refresh", false, "ask the registries again, though the last answer is not an hour old")
	command.RunE = func(command *cobra.Command, _ []string) error {
		answer, err := call[struct{ Updates []docker.Freshness }](command.Context(), a, client.Request{Path: "/updates", Query: url.Values{"refresh": {strconv.FormatBool(*refresh)}}})
		if err != nil {
			return err
		}
		headings := []string{"SERVICE", "STATUS", "CHECKED (UTC)", "DETAIL"}
		printList(a, answer.Updates, "No service with a container allows pull or update.", headings, func(f docker.Freshness) []terminal.Cell {
			return []terminal.Cell{{Text: f.Service}, coloured(f.Status), {Text: f.CheckedAt.Format(time.DateTime), Colour: terminal.Dim}, {Text: f.Detail}}
		}, 2)
		return nil
	}
	return command
}
