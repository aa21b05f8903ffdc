package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/history"
)

func (a *app) auditAcknowledgeCommand() *cobra.Command {
	var reason string
	var yes bool
	command := &cobra.Command{
		Use:   "acknowledge --reason TEXT",
		Short: "Close the breaks that you have looked into",
		Long: `Show the open breaks, and have the running controller write one line that closes exactly those.
Verify lists them as notes from then on, and any later change is a new break. It takes an admin's token.`,
		Example: `  ops-controller audit acknowledge --reason "the disk lost the end of the log on 1 March"`,
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if strings.TrimSpace(reason) == "" {
				return usagef("say what caused the breaks with --reason; 'ops-controller audit verify' lists them")
			}
			answer, err := a.acknowledge(command.Context(), reason, yes)
			switch {
			case err != nil:
			case a.json:
				terminal.JSON(a.out, answer)
			case answer.Breaks == 0:
				a.out.Printf("There is no break to acknowledge.")
			default:
				a.out.Line(terminal.Cell{Text: "✓", Colour: terminal.Green},
					terminal.Cell{Text: fmt.Sprintf("Acknowledged %s with seq %d", counted(answer.Breaks, "break"), answer.Seq)})
			}
			return err
		},
	}
	command.Flags().StringVar(&reason, "reason", "", "what caused the breaks; the `text` goes into the line")
	command.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	return command
}

func (a *app) acknowledge(ctx context.Context, reason string, yes bool) (history.Acknowledged, error) {
	c, err := a.client()
	if err != nil {
		return history.Acknowledged{}, err
	}
	send := func(asked history.Acknowledgement) (history.Acknowledged, error) {
		body, _ := json.Marshal(asked) // strings and bools cannot fail
		answer, err := client.Call[history.Acknowledged](ctx, c, client.Request{Path: "/audit/acknowledge", Body: body})
		if errors.Is(err, client.ErrUnreachable) {
			err = fmt.Errorf("only a running controller can sign that: %w", err)
		}
		return answer, err
	}
	shown, err := send(history.Acknowledgement{DryRun: true})
	if shown.Detail != "" {
		a.messages.Text("", shown.Detail)
	}
	if err != nil || shown.Breaks == 0 {
		return shown, err
	}
	out := a.out
	if a.json {
		out = a.messages
	}
	printBreaks(out, shown.Findings, shown.Breaks)
	if !yes {
		if err := a.ask(ctx, "Acknowledge "+counted(shown.Breaks, "break")+"? This cannot be undone."); err != nil {
			return shown, err
		}
	}
	return send(history.Acknowledgement{Reason: reason, Confirm: true, Digest: shown.Digest})
}
