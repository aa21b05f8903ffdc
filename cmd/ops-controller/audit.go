package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"ops-controller/internal/auditlog/index"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/nearmiss"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/operation"
)

func (a *app) auditCommand() *cobra.Command {
	return group("audit", "Read, export and verify the audit log",
		a.auditTailCommand(), a.auditQueryCommand(), a.auditExportCommand(), a.auditVerifyCommand(), a.auditHeadCommand(),
		a.auditAcknowledgeCommand(), a.auditKeyCommand())
}

// logFiles are the flags that name a log on disk.
type logFiles struct {
	app           *app
	file, archive string
}

func (a *app) logFileFlags(command *cobra.Command) *logFiles {
	f := &logFiles{app: a}
	command.Flags().StringVar(&f.file, "file", "", "read the log at `PATH`, with no server; also a copy that is gzipped, in UTF-16 or one JSON document, or - for standard input")
	command.Flags().StringVar(&f.archive, "archive", "", "the `folder` of that log's archive")
	return f
}

func (f *logFiles) layout() (logfiles.Layout, error) {
	layout := f.app.env.AuditAt(f.file)
	layout.ArchiveDir = cmp.Or(f.archive, layout.ArchiveDir)
	if info, err := os.Stat(f.archive); f.archive != "" && (err != nil || !info.IsDir()) {
		return layout, usagef("--archive %q is not a folder", f.archive)
	}
	if info, err := os.Stat(layout.Path); err == nil && info.IsDir() {
		return layout, usagef("%s is a folder; name the audit.log in it", layout.Path)
	}
	if layout.ArchiveDir != "" {
		if key, _, _ := f.app.env.KeysOf(layout); key != nil { // without it, a search is only slower
			layout = index.With(layout, key)
		}
	}
	return layout, nil
}

func (f *logFiles) snapshot() (*logfiles.Snapshot, error) {
	layout, err := f.layout()
	if err != nil {
		return nil, err
	}
	snapshot, err := layout.SnapshotOfFile(os.Stdin)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w; name the log with --file or AUDIT_LOG_PATH", err)
	}
	return snapshot, err
}

// searchable is snapshot for a search, which must not take a file that is no log for one with no match.
func (f *logFiles) searchable() (*logfiles.Snapshot, error) {
	snapshot, err := f.snapshot()
	if err != nil {
		return nil, err
	}
	if err := snapshot.CheckIsALog(); err != nil {
		snapshot.Close()
		return nil, err
	}
	return snapshot, nil
}

// search is a filter, and where to apply it: in files if they are named, else through the controller.
type search struct {
	*logFiles
	parameters
}

func (a *app) searchFlags(command *cobra.Command) search {
	s := search{a.logFileFlags(command), newParameters(command)}
	for _, field := range query.Fields {
		s.add(field, "only lines with this `value` of "+field+"; repeat it for any of several")
	}
	complete(command, "result", record.ResultOK, record.ResultError)
	s.addAs("q", "q", "q", "only lines with this `text` in any value, ignoring case")
	s.addReported()
	s.add("observed", "`true` for only what happened behind the controller's back, false for all else", "true", "false")
	s.addTimeRange()
	s.add("scope", "`where` to search: local, or fleet for the central history of all hosts", "local", "fleet")
	s.add("host", "only this `host`'s lines in the central history")
	command.PreRunE = func(command *cobra.Command, _ []string) (err error) {
		for _, result := range s.values["result"] {
			if meant := nearmiss.Of(result, resultWords); meant != "" && !slices.Contains(resultWords, result) {
				a.messages.Printf("A result is ok or error; did you mean %s?", meant)
			}
		}
		for i, ids := 0, s.values["operation_id"]; err == nil && i < len(ids) && !s.isLocal(); i++ {
			err = a.completeID(command.Context(), &ids[i])
		}
		return err
	}
	return s
}

var resultWords = []string{record.ResultOK, record.ResultError, "failed", "success"}

func (s search) isLocal() bool { return s.file != "" || s.archive != "" }

// check parses the parameters here, so that a mistake is one of usage whether or not a server is up.
func (s search) check(params url.Values) (query.Query, error) {
	q, err := query.Parse(params, time.Now())
	if err == nil && q.Fleet && s.isLocal() {
		err = usagef("a file has one host's lines; leave out --scope and --host, or --file")
	}
	return q, err
}

func (s search) page(ctx context.Context, params url.Values) (query.Page, error) {
	q, err := s.check(params)
	if err != nil {
		return query.Page{}, err
	}
	if s.isLocal() {
		return query.Files(s.searchable).Page(ctx, q)
	}
	answer, err := call[struct {
		Entries        []json.RawMessage
		NextCursor     string `json:"next_cursor"`
		Total, Skipped int
	}](ctx, s.app, client.Request{Path: "/audit", Query: params})
	page := query.Page{NextCursor: answer.NextCursor, Total: answer.Total, Skipped: answer.Skipped}
	for _, entry := range answer.Entries {
		page.Entries = append(page.Entries, entry)
	}
	return page, orUseFile(err)
}

func orUseFile(err error) error {
	if errors.Is(err, client.ErrUnreachable) {
		return fmt.Errorf("%w; --file reads a log with no server", err)
	}
	return err
}

func (a *app) noteSkipped(count int) {
	if count > 0 {
		a.messages.Printf("Passed over %d lines that are not JSON objects.", count)
	}
}

// linePrinter prints audit lines as they are stored, or as a table.
type linePrinter struct {
	app      *app
	table    *terminal.Table
	withHost bool
}

func (a *app) linePrinter(withHost bool) linePrinter {
	headings := []string{"TIME (UTC)", "ACTION", "RESOURCE", "ACTOR", "RESULT", "DETAIL"}
	if withHost {
		headings = append([]string{"HOST"}, headings...)
	}
	return linePrinter{app: a, table: a.out.Table("", headings...).KeepWhole(slices.Index(headings, "TIME (UTC)")), withHost: withHost}
}

func (p linePrinter) print(lines ...[]byte) error {
	for _, line := range lines {
		if p.app.json {
			p.app.out.JSONLine(line)
		} else {
			p.table.Row(p.row(line)...)
		}
	}
	if !p.app.json && len(lines) > 0 {
		p.table.Flush()
	}
	return p.app.out.Err()
}

func (p linePrinter) row(line []byte) []terminal.Cell {
	member := func(name string) terminal.Cell { return terminal.Cell{Text: record.Parse(line).Get(name).String()} }
	when := member("ts")
	if at, ok := record.TimeOf(line); ok {
		when = terminal.Cell{Text: at.UTC().Format(time.DateTime), Colour: terminal.Dim}
	}
	action := member("action")
	if record.Parse(line).Get("reported").Bool() {
		action.Text = operation.ReportedMark + action.Text
	}
	if record.Parse(line).Get("observed").Bool() {
		action.Text = "(observed) " + action.Text
	}
	row := []terminal.Cell{when, action, member("resource"), member("actor"), coloured(member("result").Text), member("detail")}
	if p.withHost {
		return append([]terminal.Cell{member("host")}, row...)
	}
	return row
}
