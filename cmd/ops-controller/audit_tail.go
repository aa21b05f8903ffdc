package main

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"github.com/tidwall/gjson"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/cli/client"
)

func (a *app) auditTailCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "tail",
		Short: "Print the last lines of the audit log, and follow it",
		Example: `  ops-controller audit tail -n 20
  ops-controller audit tail -f --result error
  ops-controller audit tail -f --file data/ops-controller/audit.log --json`,
		Args: cobra.NoArgs,
	}
	s := a.searchFlags(command)
	last := command.Flags().Uint32P("lines", "n", 10, "the `number` of lines")
	follow := command.Flags().BoolP("follow", "f", false, "go on printing new lines, through rotations and restarts")
	command.RunE = func(command *cobra.Command, _ []string) error {
		q, err := s.check(s.values)
		if err != nil {
			return err
		}
		t := &tail{search: s, filter: q.Filter, last: int(*last), printer: a.linePrinter(q.Fleet)}
		if *follow && !q.Fleet {
			t.printer.table.Expect(len(time.DateTime), len("model_delete"), len("open-webui")+6, len("dashboard"))
		}
		switch ctx := command.Context(); {
		case !*follow:
			return t.printLast(ctx)
		case s.isLocal():
			err = t.followFile(ctx)
		default:
			err = t.followServer(ctx)
		}
		if errors.Is(err, context.Canceled) {
			return nil // which is how a follow ends
		}
		return err
	}
	return command
}

type tail struct {
	search
	filter  query.Filter
	last    int
	printer linePrinter
	// printed is the newest seq shown.
	printed uint64
}

func (t *tail) printLast(ctx context.Context) error {
	lines, err := t.readLast(ctx)
	if err != nil {
		return err
	}
	if slices.Reverse(lines); len(lines) > 0 {
		t.printed = chain.SeqOf(lines[len(lines)-1])
	}
	return t.printer.print(lines...)
}

// readLast returns the newest line first. The controller gives them a page at a time.
func (t *tail) readLast(ctx context.Context) (lines [][]byte, err error) {
	var page query.Page
	if t.isLocal() {
		page, err = query.Files(t.searchable).Last(ctx, t.filter, t.last)
		t.app.noteSkipped(page.Skipped)
		return page.Entries, err
	}
	params := maps.Clone(t.values)
	for len(lines) < t.last {
		params.Set("limit", strconv.Itoa(t.last-len(lines)))
		page, err = t.page(ctx, params)
		t.app.noteSkipped(page.Skipped)
		if lines = append(lines, page.Entries...); err != nil || page.NextCursor == "" {
			break
		}
		params.Set("cursor", page.NextCursor)
	}
	return lines, err
}

func (t *tail) noteGap(first, last uint64) {
	t.app.messages.Printf("Lines %d to %d were rotated away before they could be read.", first, last)
}

func (t *tail) followFile(ctx context.Context) error {
	layout, err := t.layout()
	if err != nil {
		return err
	}
	if layout.IsCopy() {
		return usagef("%s is a copy or a pipe, which cannot be followed; leave out -f", layout.Path)
	}
	follower := query.FileFollower{Layout: layout, Filter: t.filter, Lines: t.printer.print, Gap: t.noteGap}
	return follower.Run(ctx, t.last)
}

// followServer opens the stream before it reads the last lines, so that none falls between, and resumes it when it breaks.
func (t *tail) followServer(ctx context.Context) error {
	c, err := t.app.client()
	if err != nil {
		return err
	}
	params := maps.Clone(t.values)
	for connected := false; ; connected = false {
		err := c.Events(ctx, client.Request{Path: "/audit/stream", Query: params}, func(event client.Event) error {
			isFirst := !params.Has("after")
			if connected = true; event.ID != "" {
				params.Set("after", event.ID)
			}
			return t.handle(ctx, event, isFirst)
		})
		// A proxy may answer for a controller that restarts. Only the controller's own refusal is final.
		if _, refused := errors.AsType[*problem.Error](err); refused || !params.Has("after") || ctx.Err() != nil || t.app.out.Err() != nil {
			return orUseFile(err)
		}
		if connected {
			t.app.messages.Printf("Lost the controller (%v); waiting for it.", err)
		}
		time.Sleep(time.Second / 2)
	}
}

func (t *tail) handle(ctx context.Context, event client.Event, isFirst bool) error {
	switch {
	case isFirst:
		return t.printLast(ctx)
	case event.Name == "gap":
		t.noteGap(gjson.GetBytes(event.Data, "first_seq").Uint(), gjson.GetBytes(event.Data, "last_seq").Uint())
	case event.Name == "" && chain.SeqOf(event.Data) > t.printed:
		t.printed = 0 // the overlap is over, and a restored log may use lower seqs
		return t.printer.print(event.Data)
	}
	return nil
}
