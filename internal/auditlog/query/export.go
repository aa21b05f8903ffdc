package query

import (
	"bufio"
	"context"
	"encoding/csv"
	"io"
	"slices"

	"github.com/tidwall/gjson"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/safetext"
)

// The formats of an export.
const (
	FormatJSONL = "jsonl"
	FormatCSV   = "csv"
)

// maxCellBytes keeps a cell within the 32,767 characters that Excel holds.
const maxCellBytes = 32_000

var csvColumns = []string{
	"ts", "action", "resource", "actor", "result", "detail", "correlation_id", "metadata", "resource_type",
	"project", "principal", "ip", "execution_id", "operation_id", "reported", "seq", "prev", "observed",
}

// Export writes every match to out, oldest first, and returns how many there were and how many lines were unreadable.
// After an error, out may lack what was still buffered.
func Export(ctx context.Context, source Source, filter Filter, format string, out io.Writer) (count, skipped int, err error) {
	buffered := bufio.NewWriterSize(out, 64<<10)
	write := func(line []byte) error {
		_, _ = buffered.Write(line) // a bufio.Writer repeats its error
		return buffered.WriteByte('\n')
	}
	if format == FormatCSV {
		write = newCSVWriter(buffered, filter.Fleet)
	}
	skipped, err = source.Each(ctx, filter, func(line []byte) error {
		count++
		return write(line)
	})
	if err != nil {
		return count, skipped, err
	}
	return count, skipped, buffered.Flush()
}

// newCSVWriter writes the header, and returns the function that writes a line as a row.
func newCSVWriter(out *bufio.Writer, withHost bool) func(line []byte) error {
	columns := csvColumns
	if withHost {
		columns = append([]string{"host"}, columns...)
	}
	// Without a byte-order mark, Excel reads UTF-8 as the local code page.
	_, _ = out.WriteString("\ufeff")
	rows := csv.NewWriter(out) // which writes straight into out, as that is a bufio.Writer
	rows.UseCRLF = true
	_ = rows.Write(columns)
	row := make([]string, len(columns))
	return func(line []byte) error {
		clear(row)
		record.Parse(line).ForEach(func(key, value gjson.Result) bool {
			if column := slices.Index(columns, key.Str); column >= 0 {
				row[column] = safetext.SpreadsheetCell(safetext.Cut(value.String(), maxCellBytes))
			}
			return true
		})
		return rows.Write(row)
	}
}
