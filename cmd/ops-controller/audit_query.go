package main

import (
	"github.com/spf13/cobra"

	"ops-controller/internal/cli/terminal"
)

func (a *app) auditQueryCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "query",
		Short: "Search the audit log, the newest lines first",
		Example: `  ops-controller audit query --action stop --resource ollama --since 7d
  ops-controller audit query --execution-id deploy-42 --order asc
  ops-controller audit query --file audit.log.gz --result error --count`,
		Args: cobra.NoArgs,
	}
	s := a.searchFlags(command)
	s.addPaging()
	s.add("offset", "pass over this `number` of the newest matches")
	s.add("order", "the page's `direction`: desc, or asc for oldest first", "desc", "asc")
	count := command.Flags().Bool("count", false, "print only the number of matches")
	command.RunE = func(command *cobra.Command, _ []string) error {
		if *count {
			s.values.Set("count", "true")
		}
		page, err := s.page(command.Context(), s.values)
		switch {
		case err != nil:
			return err
		case *count && a.json:
			terminal.JSON(a.out, map[string]int{"total": page.Total})
		case *count:
			a.out.Printf("%d", page.Total)
		case len(page.Entries) == 0:
			a.messages.Printf("No line matches.")
		default:
			q, _ := s.check(s.values)
			if err = a.linePrinter(q.Fleet).print(page.Entries...); page.NextCursor != "" {
				a.messages.Printf("There are older lines: add --cursor %s", page.NextCursor)
			}
		}
		a.noteSkipped(page.Skipped)
		return err
	}
	return command
}
