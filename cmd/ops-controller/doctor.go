package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/server"
	"ops-controller/internal/server/doctor"
)

func (a *app) doctorCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "doctor",
		Short: "Check the set-up, and say how to cure what is wrong",
		Long: `Check the set-up, and say how to cure what is wrong. It changes nothing.
Run it as the controller's user, with its variables, whether or not that runs.
Exit status: 0 if nothing fails, 1 if something does.`,
		Example: "  docker compose run --rm ops-controller doctor",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			running, isTokenWrong := a.runningRules(command.Context())
			findings := server.Examine(command.Context(), a.env, running)
			if isTokenWrong {
				findings = append(findings, doctor.WrongToken())
			}
			failures := 0
			for _, finding := range findings {
				if finding.Status == doctor.Fail {
					failures++
				}
			}
			if a.json {
				terminal.JSON(a.out, struct {
					OK       bool             `json:"ok"`
					Findings []doctor.Finding `json:"findings"`
				}{failures == 0, findings})
			} else {
				a.printFindings(findings)
			}
			if failures > 0 {
				return fmt.Errorf("%s failed", counted(failures, "check"))
			}
			return nil
		},
	}
}

func (a *app) printFindings(findings []doctor.Finding) {
	colours := map[doctor.Status]terminal.Colour{doctor.OK: terminal.Green, doctor.Warn: terminal.Yellow, doctor.Fail: terminal.Red}
	table := a.out.Table("", "", "CHECK", "FINDING")
	table.Expect(len(doctor.Warn), len("central history"))
	for _, finding := range findings {
		table.Row(terminal.Cell{Text: string(finding.Status), Colour: colours[finding.Status]}, terminal.Cell{Text: finding.Check}, terminal.Cell{Text: finding.Detail})
		table.Flush()
		// A cure is never broken, so that it can be pasted.
		for _, line := range finding.Cure {
			a.out.Line(terminal.Cell{Text: "      " + line, Colour: terminal.Bold})
		}
	}
}
