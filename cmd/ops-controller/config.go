package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/config"
	"ops-controller/internal/server"
)

func (a *app) configCommand() *cobra.Command {
	return group("config", "Check the settings", &cobra.Command{
		Use:     "check [FILE]",
		Short:   "Check the settings and the config file, and list what they allow",
		Example: "  ops-controller config check config/ops-controller.yaml",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			rules, err := server.Check(func(name string) string {
				if name == "OPS_CONFIG" && len(args) > 0 {
					return args[0]
				}
				return a.env(name)
			})
			if err != nil {
				return err
			}
			summary := rules.Summary()
			allowed := summary.Rules
			switch {
			case a.json:
				terminal.JSON(a.out, struct {
					OK bool `json:"ok"`
					config.Summary
				}{true, summary})
			case len(allowed) == 0:
				a.out.Line(coloured("ok"), terminal.Cell{Text: "but nothing is allowed: set ALLOWED_SERVICES, or name a config file in OPS_CONFIG"})
			default:
				a.out.Line(coloured("ok"), terminal.Cell{Text: "with these rules, which are set by " + summary.Source() + ":"})
				for _, rule := range allowed {
					a.out.Text("  ", rule)
				}
			}
			if running, _ := a.runningRules(command.Context()); running != nil && !slices.Equal(running.Rules, allowed) {
				a.messages.Paragraph("", terminal.Yellow, "The controller that runs has other rules, which are set by "+running.Source()+":")
				a.messages.Text("  ", strings.Join(running.Rules, "\n"))
			}
			return nil
		},
	})
}

// runningRules asks the controller, whose variables may not be this shell's. It returns nil unless one answers at once.
func (a *app) runningRules(ctx context.Context) (summary *config.Summary, isTokenWrong bool) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	c, err := a.client()
	if err != nil || !c.HasToken() { // asking without one would leave a line
		return nil, false
	}
	if summary, err = client.Call[*config.Summary](ctx, c, client.Request{Path: "/rules"}); err != nil {
		return nil, problem.From(err, problem.Failed).Code == problem.InvalidToken
	}
	return summary, false
}
