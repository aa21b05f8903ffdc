// Package querytest checks a query.Source against a scan that parses every line.
package querytest

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/feed"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/testkit"
)

// words are few, so that filters match, and awkward, so that shortcuts show.
var words = []string{
	"", "ok", "pull", "ollama", "Ollama", "web", "ollama,web", "a/b", "café", "CAFÉ", "\u212aelvin", "kelvin",
	`say "hi"`, `back\slash`, "line\nend", "nul\x00", "😀", "100%_", "req-000000000000001", `"actor":"web"`,
}

var epoch = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)

func instant(t *rapid.T) time.Time {
	step := rapid.SampledFrom([]time.Duration{500 * time.Microsecond, 400 * time.Millisecond, time.Hour}).Draw(t, "step")
	return epoch.Add(time.Duration(rapid.IntRange(0, 6).Draw(t, "steps")) * step)
}

// History is a real log with old and new lines, written by a clock that jumps both ways.
type History struct {
	Log     *auditlog.Log
	Options auditlog.Options
	// Lines holds every readable line ever written, oldest first.
	Lines []string
	// Unreadable counts the others.
	Unreadable int

	clock    chan time.Time
	follower *feed.Follower
}

// NewHistory draws a log in a new folder below root. It is closed when t ends.
func NewHistory(t *rapid.T, root string, configure func(*auditlog.Options)) *History {
	dir, err := os.MkdirTemp(root, "")
	require.NoError(t, err)
	h := &History{clock: make(chan time.Time, 1)}
	h.clock <- epoch
	var old strings.Builder
	for range rapid.IntRange(0, 8).Draw(t, "old lines") {
		if rapid.IntRange(0, 5).Draw(t, "garbage") == 0 {
			old.WriteString("Traceback (most recent call last):\n\n")
			h.Unreadable++
		}
		h.Lines = append(h.Lines, oldLine(t))
		old.WriteString(h.Lines[len(h.Lines)-1] + "\n")
	}
	h.Options = auditlog.Options{
		Layout: logfiles.Layout{Path: filepath.Join(dir, "audit.log")}, Key: testkit.NewKey(t),
		MaxBytes: rapid.SampledFrom([]int64{1500, 4000, 1 << 20}).Draw(t, "limit"),
		Now: func() time.Time {
			now := <-h.clock
			h.clock <- now
			return now
		},
	}
	configure(&h.Options)
	require.NoError(t, os.WriteFile(h.Options.Path, []byte(old.String()), 0o600))
	h.Log, err = auditlog.Open(h.Options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, h.Log.Close()) })
	h.follower = h.Log.Follow()
	for range rapid.IntRange(0, 8).Draw(t, "batches") {
		h.Grow(t)
	}
	return h
}

// oldLine is as Python writes it: with spaces, \u escapes and 0 or 6 decimals.
func oldLine(t *rapid.T) string {
	quote := func(label string) string {
		quoted, _ := json.Marshal(rapid.SampledFrom(words).Draw(t, label))
		everything := rapid.Bool().Draw(t, "respell")
		var out strings.Builder
		for _, unit := range utf16.Encode([]rune(string(quoted))) {
			if unit > 127 || everything && (unit == 'o' || unit == '/') {
				fmt.Fprintf(&out, `\u%04x`, unit)
			} else {
				out.WriteRune(rune(unit))
			}
		}
		return out.String()
	}
	ts := instant(t).Format(rapid.SampledFrom([]string{"2006-01-02T15:04:05Z", "2006-01-02T15:04:05.000000Z", "no time"}).Draw(t, "layout"))
	return fmt.Sprintf(`{"ts": %q, "metadata": {"actor": %s, "tail": 100}, "action": %s, "resource": %s, "actor": %s}`,
		ts, quote("inner"), quote("action"), quote("resource"), quote("actor"))
}

// Grow appends a few lines.
func (h *History) Grow(t *rapid.T) {
	<-h.clock
	h.clock <- instant(t)
	word := rapid.SampledFrom(words)
	entries := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) record.Entry {
		return record.Entry{
			Action: rapid.SampledFrom([]string{"pull", "ok"}).Draw(t, "action"), Resource: word.Draw(t, "resource"),
			Actor: word.Draw(t, "actor"), ExecutionID: word.Draw(t, "execution"),
			Metadata: []record.Field{record.Text("actor", word.Draw(t, "inner"))},
		}
	}), 1, 6).Draw(t, "entries")
	_, err := h.Log.Append(entries...)
	require.NoError(t, err)
	blocks, err := h.follower.Next(context.Background())
	require.NoError(t, err)
	for _, block := range blocks {
		h.Lines = append(h.Lines, strings.Split(strings.TrimSuffix(string(block.Data), "\n"), "\n")...)
	}
}

// DrawFilter draws any mix of terms, text and times.
func DrawFilter(t *rapid.T) (f query.Filter) {
	for range rapid.IntRange(0, 2).Draw(t, "terms") {
		field := rapid.SampledFrom([]string{"action", "resource", "actor", "execution_id"}).Draw(t, "field")
		f = f.With(field, rapid.SliceOfN(rapid.SampledFrom(words), 1, 6).Draw(t, "values")...)
	}
	if rapid.IntRange(0, 2).Draw(t, "has text") == 0 {
		f.Text = rapid.SampledFrom(append([]string{"actor", "LLAM", "é", "100", "u00", "%", "o_"}, words...)).Draw(t, "text")
	}
	if rapid.IntRange(0, 3).Draw(t, "has since") == 0 {
		f.Since = instant(t)
	}
	if rapid.IntRange(0, 3).Draw(t, "has until") == 0 {
		f.Until = instant(t)
	}
	return f
}

// Select is the naive scan.
func Select(lines []string, f query.Filter) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return !selects(f, line) })
}

func selects(f query.Filter, line string) bool {
	var entry map[string]any
	decoder := json.NewDecoder(strings.NewReader(line))
	decoder.UseNumber()
	if decoder.Decode(&entry) != nil {
		return false
	}
	for _, term := range f.Terms {
		value, present := entry[term.Field].(string)
		candidates := []string{value}
		if term.Field == "resource" && entry["action"] == "pull" {
			candidates = append(candidates, strings.Split(value, ",")...)
		}
		if !present || !slices.ContainsFunc(candidates, func(c string) bool { return slices.Contains(term.Values, c) }) {
			return false
		}
	}
	at, err := time.Parse(time.RFC3339, fmt.Sprint(entry["ts"]))
	if !f.Since.IsZero() && (err != nil || at.Before(f.Since)) || !f.Until.IsZero() && (err != nil || !at.Before(f.Until)) {
		return false
	}
	return hasText(entry, strings.ToLower(f.Text))
}

func hasText(value any, text string) bool {
	members, isObject := value.(map[string]any)
	if !isObject {
		return strings.Contains(strings.ToLower(fmt.Sprint(value)), text)
	}
	for _, member := range members {
		if hasText(member, text) {
			return true
		}
	}
	return false
}

// Check pages through source and exports from it, with between called between pages.
// stored turns one of the source's entries into the line as it was written.
func Check(t *rapid.T, h *History, source query.Source, filter query.Filter, stored func([]byte) string, between func()) {
	ctx := context.Background()
	oldestFirst := Select(h.Lines, filter)
	exported := []string{}
	_, err := source.Each(ctx, filter, func(line []byte) error {
		exported = append(exported, stored(bytes.Clone(line)))
		return nil
	})
	require.NoError(t, err)
	require.Equal(t, append([]string{}, oldestFirst...), exported)

	want := oldestFirst
	slices.Reverse(want)
	for q := (query.Query{Filter: filter}); ; between() {
		q.Limit, q.Offset = rapid.IntRange(1, 12).Draw(t, "page"), rapid.SampledFrom([]int{0, 0, 0, 1, 9}).Draw(t, "offset")
		q.Ascending, q.Count = rapid.Bool().Draw(t, "ascending"), rapid.Bool().Draw(t, "count")
		q.WillRecycle = rapid.Bool().Draw(t, "recycle")
		page, err := source.Page(ctx, q)
		require.NoError(t, err)
		got := []string{}
		for _, entry := range page.Entries {
			got = append(got, stored(entry))
		}
		if q.Ascending {
			slices.Reverse(got)
		}
		want = want[min(q.Offset, len(want)):]
		size := min(q.Limit, len(want))
		require.Equal(t, append([]string{}, want[:size]...), got)
		if q.Count {
			require.Equal(t, len(Select(h.Lines, filter)), page.Total)
		}
		want, q.Cursor = want[size:], page.NextCursor
		require.Equal(t, len(want) > 0, q.Cursor != "", "there is a cursor exactly when there is more")
		if page.Recycle(); q.Cursor == "" {
			return
		}
	}
}
