package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"strconv"

	"github.com/spf13/cobra"

	"ops-controller/internal/action"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/system/docker"
)

func (a *app) serviceLogsCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "logs SERVICE", SuggestFor: []string{"log"},
		Short:   "Print the end of a service's logs, and follow them",
		Example: "  ops-controller service logs ollama --tail 20\n  ops-controller service logs ollama -f --since 10m",
		Args:    cobra.ExactArgs(1), ValidArgsFunction: a.servicesAllowing("logs"),
	}
	params := newParameters(command)
	params.add("since", "only lines from this `time` on: RFC 3339, a date, or an age such as 10m")
	tail := command.Flags().IntP("tail", "n", action.DefaultTail, "lines for each container, up to "+strconv.Itoa(action.MaxTail)+", which is the default with --since")
	follow := command.Flags().BoolP("follow", "f", false, "go on printing new lines, through the service's restarts")
	command.RunE = func(command *cobra.Command, args []string) error {
		if command.Flags().Changed("tail") {
			params.values.Set("tail", strconv.Itoa(*tail))
		}
		request := client.Request{Path: "/services/" + url.PathEscape(args[0]) + "/logs", Query: params.values}
		if *follow {
			return a.followLogs(command.Context(), request)
		}
		answer, err := call[action.Answer](command.Context(), a, request)
		if err == nil && a.json {
			terminal.JSON(a.out, answer)
		} else if answer.Logs != nil {
			a.out.Text("", safetext.WithoutColour(*answer.Logs))
		}
		return err
	}
	return command
}

func (a *app) followLogs(ctx context.Context, request client.Request) error {
	c, err := a.client()
	if err != nil {
		return err
	}
	request.Query.Set("follow", "true")
	var container string
	err = c.Events(ctx, request, func(event client.Event) error {
		var line docker.LogLine
		var refusal problem.Error
		switch {
		case event.Name == "error" && json.Unmarshal(event.Data, &refusal) == nil:
			return &refusal
		case json.Unmarshal(event.Data, &line) != nil:
		case a.json:
			a.out.JSONLine(event.Data)
		default:
			if line.Container != container {
				a.out.Printf("=== %s ===", line.Container)
			}
			container = line.Container
			a.out.Text("", safetext.WithoutColour(line.Text)+"\n")
		}
		return a.out.Err()
	})
	if errors.Is(err, context.Canceled) {
		return nil // which is how a follow ends
	}
	return err
}
