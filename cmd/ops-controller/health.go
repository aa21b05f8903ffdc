package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
)

func (a *app) healthCommand() *cobra.Command {
	var ready bool
	command := &cobra.Command{
		Use:     "health",
		Short:   "Exit 0 if the controller answers, for a container's health check",
		Example: "  ops-controller health --ready",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			ctx, cancel := context.WithTimeout(command.Context(), 4*time.Second)
			defer cancel()
			request := client.Request{Path: "/health"}
			if ready {
				request.Path = "/ready"
			}
			answer, err := call[struct {
				OK bool `json:"ok"`
			}](ctx, a, request)
			switch {
			case errors.Is(err, context.DeadlineExceeded):
				return errors.New("the controller did not answer within 4s")
			case err != nil:
				return err
			case !answer.OK:
				return errors.New("the answer is not a controller's; check OPS_CONTROLLER_URL")
			case a.json:
				terminal.JSON(a.out, answer)
			default:
				a.out.Line(coloured("ok"))
			}
			return nil
		},
	}
	command.Flags().BoolVar(&ready, "ready", false, "also require that Docker answers and the audit log can be written")
	return command
}
