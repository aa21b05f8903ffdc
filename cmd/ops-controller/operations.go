package main

import (
	"cmp"
	"context"
	"net/url"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"
	"github.com/spf13/cobra"

	"ops-controller/internal/base/safetext"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/operation"
)

func (a *app) operationsCommand() *cobra.Command {
	ids := func(params url.Values) cobra.CompletionFunc {
		return completeFrom(func(ctx context.Context) ([]operation.Operation, error) {
			page, err := a.operations(ctx, params)
			return page.Data, err
		}, func(op operation.Operation) string { return op.ID })
	}
	return group("operations", "See how each change went, step by step",
		a.operationsListCommand(),
		&cobra.Command{
			Use:     "show ID",
			Short:   "Show an operation's steps, with their times and the error; the start of its id will do",
			Example: "  ops-controller operations show 01JN3V6ZC4X8W2K7R5T9QHB0MD",
			Args:    cobra.ExactArgs(1), ValidArgsFunction: ids(nil),
			RunE: func(command *cobra.Command, args []string) error {
				return a.showOperation(command.Context(), args[0], client.Request{})
			},
		},
		a.operationsCancelCommand(ids(url.Values{"status": {string(operation.Running)}})),
	)
}

func (a *app) operations(ctx context.Context, params url.Values) (operation.Page, error) {
	if _, err := operation.ParseFilter(params, time.Now()); err != nil {
		return operation.Page{}, err
	}
	return call[operation.Page](ctx, a, client.Request{Path: "/operations", Query: params})
}

func (a *app) operationsListCommand() *cobra.Command {
	command := &cobra.Command{
		Use:     "list",
		Short:   "List operations, the newest first",
		Example: "  ops-controller operations list --status failed --since 24h",
		Args:    cobra.NoArgs,
	}
	p := newParameters(command)
	for _, column := range operation.Columns {
		p.add(column, "only those with this `value` of "+column+"; repeat it for any of several")
	}
	complete(command, "status", operation.Statuses...)
	p.add("commit", "only those whose commit begins with this `hash`")
	p.addReported()
	p.addTimeRange()
	p.addPaging()
	command.RunE = func(command *cobra.Command, _ []string) error {
		page, err := a.operations(command.Context(), p.values)
		if err != nil {
			return err
		}
		headings := []string{"ID", "STARTED (UTC)", "TYPE", "RESOURCE", "STATUS", "TOOK", "STEPS"}
		length := a.shortID(page.Data)
		printList(a, page.Data, "No operation matches.", headings, func(op operation.Operation) []terminal.Cell {
			if length < ulid.EncodedSize && op.Status == operation.Completed {
				op.StepsSummary = "" // which would take a second line, to say that all went well
			}
			row := terminal.Plain(cutTo(op.ID, length), op.StartedAt.UTC().Format(time.DateTime), op.Kind(), op.Resource)
			return append(row, coloured(string(op.Status)), terminal.Cell{Text: operation.Took(op.DurationMS)}, terminal.Cell{Text: op.StepsSummary})
		}, 0, 1, 4)
		if page.NextCursor != "" {
			a.messages.Printf("There are older ones: add --cursor %s", page.NextCursor)
		}
		return nil
	}
	return command
}

func (a *app) operationsCancelCommand(ids cobra.CompletionFunc) *cobra.Command {
	command := &cobra.Command{
		Use:     "cancel ID",
		Short:   "Stop a download, or have an update go back",
		Example: "  ops-controller operations cancel 01JN3V6ZC4X8W2K7R5T9QHB0MD",
		Args:    cobra.ExactArgs(1), ValidArgsFunction: ids,
		RunE: func(command *cobra.Command, args []string) error {
			return a.showOperation(command.Context(), args[0], client.Request{Path: "/cancel", Body: []byte("{}")})
		},
	}
	command.Flags().BoolP("yes", "y", false, "has no effect, as a cancelled download loses nothing and so nothing is asked")
	return command
}

// showOperation makes a request below an operation's path.
func (a *app) showOperation(ctx context.Context, id string, request client.Request) error {
	id, err := a.wholeID(ctx, id)
	if err != nil {
		return err
	}
	request.Path = "/operations/" + url.PathEscape(id) + request.Path
	answer, err := call[struct{ Data operation.Operation }](ctx, a, request)
	if err == nil && a.json {
		terminal.JSON(a.out, answer.Data)
	} else if err == nil {
		a.drawOperation(answer.Data)
	}
	return err
}

func (a *app) drawOperation(op operation.Operation) {
	a.out.Line(mark(op.Status), terminal.Cell{Text: op.Kind() + " " + op.Resource, Colour: terminal.Bold},
		coloured(string(op.Status)), terminal.Cell{Text: operation.Took(op.DurationMS)})
	facts := a.out.Table("  ")
	for _, fact := range op.Facts() {
		facts.Row(terminal.Cell{Text: fact.Label, Colour: terminal.Dim}, terminal.Cell{Text: fact.Value})
	}
	facts.Row(terminal.Cell{Text: "Started", Colour: terminal.Dim}, terminal.Cell{Text: op.StartedAt.UTC().Format(time.DateTime) + " UTC"})
	if facts.Flush(); len(op.Steps) > 0 {
		a.out.Line()
	}
	steps, isTold := a.out.Table("  "), false
	for _, step := range op.Steps {
		began, outcome := "", cmp.Or(step.Error, step.OutputText())
		isTold = isTold || step.Error != "" && op.Error == step.Name+": "+step.Error
		if !step.StartedAt.IsZero() {
			began = "+" + operation.Took(new(max(step.StartedAt.Sub(op.StartedAt.Time).Milliseconds(), 0)))
		}
		if step.Progress != nil {
			outcome = strings.TrimSpace(step.Progress.String() + " " + outcome)
		}
		steps.Row(append([]terminal.Cell{mark(step.Status), {Text: step.Name}, {Text: began, Colour: terminal.Dim}}, terminal.Plain(operation.Took(step.DurationMS), outcome)...)...)
	}
	if steps.Flush(); op.Error != "" && !isTold {
		a.out.Line()
		a.out.Paragraph("", terminal.Red, safetext.Terminal(op.Error))
	}
	if detail := op.ExtraDetail(); detail != "" {
		a.out.Line()
		a.out.Paragraph("  ", "", detail)
	}
}
