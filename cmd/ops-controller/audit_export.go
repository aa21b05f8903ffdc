package main

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/base/disk"
	"ops-controller/internal/cli/client"
)

func (a *app) auditExportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "export",
		Short: "Write every matching line, oldest first, as JSON Lines or CSV",
		Example: `  ops-controller audit export --since 30d -o month.csv
  ops-controller audit export --actor ci | jq .action`,
		Args: cobra.NoArgs,
	}
	s := a.searchFlags(command)
	format := command.Flags().String("format", "", "jsonl or csv (default by the name of --output, else jsonl)")
	output := command.Flags().StringP("output", "o", "", "write to `FILE`, which appears only once it is whole")
	complete(command, "format", query.FormatJSONL, query.FormatCSV)
	command.RunE = func(command *cobra.Command, _ []string) error {
		params := url.Values{}
		if *format != "" {
			params.Set("format", *format)
		} else if strings.HasSuffix(strings.ToLower(*output), ".csv") {
			params.Set("format", query.FormatCSV)
		}
		chosen, err := query.Choice(params, "format", query.FormatJSONL, query.FormatCSV)
		if err != nil {
			return err
		}
		export := func(out io.Writer) error { return s.export(command.Context(), chosen, out) }
		if *output == "" || *output == "-" {
			return export(a.out.Data())
		}
		return s.writeWhole(*output, export)
	}
	return command
}

func (s search) export(ctx context.Context, format string, out io.Writer) error {
	q, err := s.check(s.values)
	if err != nil {
		return err
	}
	if s.isLocal() {
		_, skipped, err := query.Export(ctx, query.Files(s.searchable), q.Filter, format, out)
		s.app.noteSkipped(skipped)
		return err
	}
	c, err := s.app.client()
	if err != nil {
		return err
	}
	params := maps.Clone(s.values)
	params.Set("format", format)
	response, err := c.Open(ctx, client.Request{Path: "/audit/export", Query: params})
	if err != nil {
		return orUseFile(err)
	}
	defer response.Body.Close()
	if _, err := io.Copy(out, response.Body); err != nil {
		return fmt.Errorf("the export is not whole: %w", err)
	}
	return nil
}

// writeWhole replaces the file at path only once fill has succeeded.
func (s search) writeWhole(path string, fill func(io.Writer) error) error {
	if existing, err := os.Stat(path); err == nil {
		layout, _ := s.layout()
		if log, err := os.Stat(layout.Path); err == nil && os.SameFile(existing, log) {
			return usagef("--output %q is the audit log itself; name another file", path)
		}
		if !existing.Mode().IsRegular() {
			return usagef("--output %q is not a plain file; leave it out to write to standard output", path)
		}
	}
	return disk.Publish(disk.OS, path+".part", disk.Access{Mode: 0o600}, func(out io.Writer) (string, error) { return path, fill(out) })
}
