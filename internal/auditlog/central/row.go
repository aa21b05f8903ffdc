package central

import (
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"
	"github.com/tidwall/gjson"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/safetext"
)

// row is one line of one host.
type row struct {
	position int64
	// sortAt is ts, held back from the future and never earlier than the row before. It orders the fleet's
	// lines by time while keeping each host's in the order of its files.
	sortAt time.Time
	source logfiles.Position
	line   []byte
	columns
}

// columns are what is taken from a line for searching. Only the line itself is the record.
type columns struct {
	readable bool
	seq      pgtype.Int8
	ts       pgtype.Timestamptz
	pulled   []string
	// fields follows query.Fields.
	fields []pgtype.Text
}

var (
	derivedColumns = append([]string{"readable", "seq", "ts", "pulled"}, query.Fields...)
	allColumns     = append([]string{"host", "position", "sort_at", "file_key", "file_repeat", "file_offset", "line"}, derivedColumns...)
)

// maxColumnBytes keeps a value within what a B-tree can index.
const maxColumnBytes = 1000

// storable returns text as a column can hold it: PostgreSQL has no room for NUL.
func storable(text string) string {
	return safetext.Cut(strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", "\ufffd"), "\ufffd"), maxColumnBytes)
}

// isStoredExactly reports whether a column equal to text proves that the line's value is.
func isStoredExactly(text string) bool {
	return storable(text) == text && !strings.Contains(text, "\ufffd") && !strings.HasSuffix(text, safetext.CutMark)
}

// columnsOf refers to line, which must not change while the result is in use.
func columnsOf(line []byte) columns {
	c := columns{fields: make([]pgtype.Text, len(query.Fields))}
	if seq := chain.SeqOf(line); seq > 0 {
		c.seq = pgtype.Int8{Int64: int64(seq), Valid: true} //nolint:gosec // a seq has at most 18 digits
	}
	line = record.Unpad(line)
	if c.readable = record.IsObject(line); !c.readable {
		return c
	}
	if at, ok := record.TimeOf(line); ok {
		c.ts = pgtype.Timestamptz{Time: at.Truncate(time.Microsecond), Valid: true}
	}
	entry := record.Parse(line)
	for key, value := range entry.ForEach {
		if i := slices.Index(query.Fields, key.Str); i >= 0 && value.Type == gjson.String && !c.fields[i].Valid {
			c.fields[i] = pgtype.Text{String: storable(value.Str), Valid: true}
		}
	}
	for _, service := range query.PulledServices(entry) {
		c.pulled = append(c.pulled, storable(service))
	}
	return c
}

func (c *columns) equal(other *columns) bool {
	return c.readable == other.readable && c.seq == other.seq && c.ts.Valid == other.ts.Valid &&
		c.ts.InfinityModifier == other.ts.InfinityModifier && c.ts.Time.Equal(other.ts.Time) &&
		slices.Equal(c.pulled, other.pulled) && slices.Equal(c.fields, other.fields)
}

func (c *columns) text(field string) string {
	return c.fields[slices.Index(query.Fields, field)].String
}

// targets returns where to scan derivedColumns into.
func (c *columns) targets() []any {
	c.fields = make([]pgtype.Text, len(query.Fields))
	targets := []any{&c.readable, &c.seq, &c.ts, &c.pulled}
	for i := range c.fields {
		targets = append(targets, &c.fields[i])
	}
	return targets
}

// values returns the row in the order of allColumns.
func (r *row) values(host string) []any {
	values := make([]any, 0, len(allColumns))
	values = append(values, host, r.position, r.sortAt, r.source.Key, r.source.Repeat, r.source.Offset, r.line, r.readable, r.seq, r.ts, r.pulled)
	for i := range r.fields {
		values = append(values, &r.fields[i])
	}
	return values
}
