package main

import (
	"github.com/spf13/cobra"

	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/server"
)

func (a *app) configCommand() *cobra.Command {
	return group("config", "Check the settings", &cobra.Command{
		Use:     "check [FILE]",
		Short:   "Check the settings and the config file, and list what they allow",
		Example: "  ops-controller config check config/ops-controller.yaml",
		Args:    cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			rules, err := server.Check(func(name string) string {
				if name == "OPS_CONFIG" && len(args) > 0 {
					return args[0]
				}
				return a.env(name)
			})
			if err != nil {
				return err
			}
			allowed := append([]string{}, rules.Describe()...)
			switch {
			case a.json:
				terminal.JSON(a.out, struct {
					OK    bool     `json:"ok"`
					Rules []string `json:"rules"`
				}{true, allowed})
			case len(allowed) == 0:
				a.out.Line(coloured("ok"), terminal.Cell{Text: "but nothing is allowed: set ALLOWED_SERVICES, or name a config file in OPS_CONFIG"})
			default:
				a.out.Line(coloured("ok"), terminal.Cell{Text: "with these rules:"})
				for _, rule := range allowed {
					a.out.Text("  ", rule)
				}
			}
			return nil
		},
	})
}
