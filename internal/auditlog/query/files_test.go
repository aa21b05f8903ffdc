package query_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/index"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/query/querytest"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/testkit"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestEveryQueryEqualsANaiveScan(t *testing.T) {
	root := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		h := querytest.NewHistory(t, root, func(o *auditlog.Options) {
			// Held files and archived ones both keep all lines, and are read differently.
			if o.Hold = rapid.Bool().Draw(t, "hold"); !o.Hold {
				o.ArchiveDir = o.Path + "-archive"
				o.Layout = index.With(o.Layout, o.Key)
			}
		})
		source := rapid.SampledFrom([]query.Files{h.Log.Snapshot, h.Options.Snapshot}).Draw(t, "source")
		for range 4 {
			filter := querytest.DrawFilter(t)
			if !h.Options.Hold {
				spoilSomeIndexes(t, h.Options.Layout)
			}
			var want, got index.Histogram
			for _, line := range querytest.Select(h.Lines, filter) {
				want.AddLine([]byte(line))
			}
			require.NoError(t, query.Chart(context.Background(), source, filter, &got))
			require.Equal(t, want, got)
			querytest.Check(t, h, source, filter, func(line []byte) string { return string(line) }, func() { h.Grow(t) })
		}

		skipped := 0
		for q := (query.Query{Limit: 5}); ; {
			page, err := source.Page(context.Background(), q)
			require.NoError(t, err)
			if skipped, q.Cursor = skipped+page.Skipped, page.NextCursor; q.Cursor == "" {
				break
			}
		}
		require.Equal(t, h.Unreadable, skipped)
	})
}

// spoilSomeIndexes builds all, and then leaves each as it is, or removes, damages, blanks, cuts or swaps it.
func spoilSomeIndexes(t *rapid.T, layout logfiles.Layout) {
	require.NoError(t, index.Sweep(context.Background(), layout))
	paths, _ := filepath.Glob(filepath.Join(layout.ArchiveDir, ".*.index"))
	// The archive is made in the background, so the number of files must not change what is drawn.
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "spoiling"), 0))
	for _, path := range paths {
		content, _ := os.ReadFile(path)
		switch at := random.IntN(len(content) + 1); random.IntN(12) {
		case 0:
			require.NoError(t, os.Remove(path))
			continue
		case 1:
			content = slices.Concat(content[:at], []byte{0xff}, content[min(at+1, len(content)):])
		case 2:
			clear(content[min(16, len(content)):min(528, len(content))])
		case 3:
			content = content[:at]
		case 4:
			content, _ = os.ReadFile(paths[random.IntN(len(paths))])
		}
		require.NoError(t, os.WriteFile(path, content, 0o600))
	}
}

func appendNumbered(t *testing.T, log *auditlog.Log, first, last int, detail string) {
	t.Helper()
	for n := first; n <= last; n++ {
		_, err := log.Append(record.Entry{Action: "test", Resource: fmt.Sprint(n), Detail: detail})
		require.NoError(t, err)
	}
}

func seqs(lines [][]byte) (found []uint64) {
	for _, line := range lines {
		found = append(found, chain.SeqOf(line))
	}
	return found
}

func TestCursorIntoDroppedHistoryEndsThePaging(t *testing.T) {
	log, _ := testkit.OpenLog(t, func(o *auditlog.Options) { o.MaxBytes = 700 })
	source := query.Files(log.Snapshot)
	appendNumbered(t, log, 1, 5, "")
	page, err := source.Page(t.Context(), query.Query{Limit: 3})
	require.NoError(t, err)
	assert.Equal(t, []uint64{5, 4, 3}, seqs(page.Entries), "a page runs on into audit.log.1")

	appendNumbered(t, log, 6, 20, "")
	page, err = source.Page(t.Context(), query.Query{Limit: 3, Cursor: page.NextCursor})
	require.NoError(t, err)
	assert.Equal(t, query.Page{}, page)

	_, err = source.Page(t.Context(), query.Query{Limit: 3, Cursor: "made-up"})
	require.ErrorIs(t, err, query.ErrBadCursor)
}

func TestPageOfHugeLinesEndsEarlyWithACursor(t *testing.T) {
	log, _ := testkit.OpenLog(t, func(o *auditlog.Options) { o.MaxBytes, o.Hold = 20<<20, true })
	const lines = 720 // two full files and a little, so that one is held
	_, err := log.Append(slices.Repeat([]record.Entry{{Detail: strings.Repeat("x", 60_000)}}, lines)...)
	require.NoError(t, err)
	next := uint64(lines)
	for q := (query.Query{Limit: query.MaxLimit}); next > 0; {
		page, err := query.Files(log.Snapshot).Page(t.Context(), q)
		require.NoError(t, err)
		require.LessOrEqual(t, len(page.Entries), 16<<20/60_000+1)
		for _, seq := range seqs(page.Entries) {
			require.Equal(t, next, seq)
			next--
		}
		q.Cursor = page.NextCursor
		require.Equal(t, next > 0, q.Cursor != "")
	}
}

func TestArchiveFilesOutsideTheTimeRangeAreNotOpened(t *testing.T) {
	log, options := testkit.OpenLog(t, func(o *auditlog.Options) { o.MaxBytes, o.ArchiveDir = 500, t.TempDir() })
	appendNumbered(t, log, 1, 9, "")
	var files []string
	require.Eventually(t, func() bool {
		files, _ = filepath.Glob(filepath.Join(options.ArchiveDir, "*.gz"))
		return len(files) > 1
	}, time.Minute, time.Millisecond)
	require.NoError(t, log.Close())
	require.NoError(t, os.Truncate(files[0], 30))

	source := query.Files(options.Snapshot)
	_, err := source.Page(t.Context(), query.Query{Limit: 50, Count: true, Filter: query.Filter{Since: time.Now().Add(time.Hour)}})
	require.NoError(t, err)
	_, err = source.Page(t.Context(), query.Query{Limit: 50})
	require.ErrorContains(t, err, filepath.Base(files[0]), "a damaged file is never passed over in silence")
}

func TestSearchStopsWhenTheCallerLeaves(t *testing.T) {
	log, _ := testkit.OpenLog(t)
	appendNumbered(t, log, 1, 20, strings.Repeat("x", 60_000))
	ctx, leave := context.WithCancel(t.Context())
	seen := 0
	_, err := query.Files(log.Snapshot).Each(ctx, query.Filter{}, func([]byte) error { seen++; leave(); return nil })
	require.ErrorIs(t, err, context.Canceled)
	assert.Less(t, seen, 10)
}

func TestCopiesReadLikeTheOriginal(t *testing.T) {
	const original = "{\"actor\":\"é\",\"n\":1}\n{\"actor\":\"x\",\"n\":2}\n{\"actor\":\"é\",\"n\":3}\n"
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		encoded, _ := unicode.UTF16(order, bom).NewEncoder().String(strings.ReplaceAll(original, "\n", "\r\n"))
		return encoded
	}
	zipped := func(text string) string {
		var out bytes.Buffer
		w := gzip.NewWriter(&out)
		_, _ = w.Write([]byte(text))
		require.NoError(t, w.Close())
		return out.String()
	}
	for name, content := range map[string]string{
		"CRLF":             strings.ReplaceAll(original, "\n", "\r\n"),
		"BOM":              "\ufeff" + original,
		"blank lines":      "\n" + strings.ReplaceAll(original, "\n", "\n \n"),
		"no last line end": strings.TrimSpace(original),
		"UTF-16 LE":        utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16 BE":        utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16, no BOM":   utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"gzip":             zipped(original),
		"gzipped UTF-16":   zipped(utf16(unicode.LittleEndian, unicode.UseBOM)),
	} {
		path := filepath.Join(t.TempDir(), "copy")
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		for _, path := range []string{path, logfiles.StandardInput} {
			page, err := query.Files(func() (*logfiles.Snapshot, error) {
				return logfiles.Layout{Path: path}.SnapshotOfFile(strings.NewReader(content))
			}).Page(t.Context(), query.Query{Limit: 9, Filter: query.Filter{}.With("actor", "é")})
			require.NoError(t, err, name)
			assert.Equal(t, query.Page{Entries: [][]byte{[]byte(`{"actor":"é","n":3}`), []byte(`{"actor":"é","n":1}`)}}, page, name)
		}
	}
}

func TestCSVOpensRightlyInASpreadsheet(t *testing.T) {
	log, _ := testkit.OpenLog(t)
	_, err := log.Append(record.Entry{
		Action: "=cmd()", Resource: "+1", Actor: "@a", Result: "-1", Detail: "é, \"q\"\nnext\x1b[2J", CorrelationID: "\tx", Project: " =1",
		Metadata: []record.Field{record.Number("tail", 5)},
	})
	require.NoError(t, err)
	var out strings.Builder
	count, _, err := query.Export(t.Context(), query.Files(log.Snapshot), query.Filter{}, query.FormatCSV, &out)
	require.NoError(t, err)
	assert.Equal(t, 1, count)

	text, hasBOM := strings.CutPrefix(out.String(), "\ufeff")
	assert.True(t, hasBOM)
	assert.True(t, strings.HasSuffix(text, "\r\n"))
	rows, err := csv.NewReader(strings.NewReader(text)).ReadAll()
	require.NoError(t, err)
	assert.Equal(t, []string{"action", "resource", "actor", "result", "detail", "correlation_id", "metadata", "resource_type", "project"}, rows[0][1:10])
	assert.Equal(t, []string{"'=cmd()", "'+1", "'@a", "'-1", "é, \"q\"\nnext\\u001b[2J", "'\tx", `{"tail":5}`, "", "' =1"}, rows[1][1:10])
}

var errEnough = errors.New("enough")

func TestFollowHasNoGapOrRepeatAndOwnsUpToLostLines(t *testing.T) {
	log, _ := testkit.OpenLog(t, func(o *auditlog.Options) { o.MaxBytes = 700 })
	appendNumbered(t, log, 1, 10, "")
	var got []string
	err := query.Follow(t.Context(), log, query.Filter{}, 2, query.Subscriber{
		Heartbeat: time.Millisecond,
		Line:      func(seq uint64, _ []byte) error { got = append(got, fmt.Sprint(seq)); return nil },
		Gap:       func(first, last uint64) error { got = append(got, fmt.Sprintf("%d-%d", first, last)); return nil },
		CaughtUp: func(seq uint64) error {
			if seq > 10 {
				return errEnough
			}
			appendNumbered(t, log, 11, 20, "") // more than both files hold
			return nil
		},
	})
	require.ErrorIs(t, err, errEnough)
	assert.Equal(t, "3-6 7 8 9 10 11 12 13 14 15 16 17 18 19 20", strings.Join(got, " "))
}

func TestFileFollowerGoesThroughRotations(t *testing.T) {
	log, options := testkit.OpenLog(t, func(o *auditlog.Options) { o.MaxBytes = 700 })
	appendNumbered(t, log, 1, 3, "")
	var got []uint64
	follower := query.FileFollower{
		Layout: options.Layout,
		Gap:    func(first, last uint64) { t.Errorf("gap %d-%d", first, last) },
		Lines: func(lines ...[]byte) error {
			for _, line := range lines {
				if got = append(got, chain.SeqOf(line)); len(got) == 12 {
					return errEnough
				}
				appendNumbered(t, log, 0, 0, "")
			}
			return nil
		},
	}
	require.ErrorIs(t, follower.Run(t.Context(), 2), errEnough)
	assert.Equal(t, []uint64{2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13}, got)
}

// A large file is read in stretches of 1 MiB on several cores. Lines and matches here fall on and across their borders.
func TestFewMatchesInALargeFileAreAllFound(t *testing.T) {
	for seed, lineBytes := range []int{1024, 1024, 1000, 3000, 9000, 300_000} {
		random, lines := rand.New(rand.NewPCG(uint64(seed), 0)), (6<<20)/lineBytes
		perStretch := (1 << 20) / lineBytes
		rare := []int{0, random.IntN(lines), lines - 3*perStretch - seed%2, lines - 5*perStretch - 1 + seed%2}
		torn := lines - 4*perStretch + 1
		var content []byte
		var want query.Page
		for n := range lines {
			line := fmt.Appendf(nil, `{"actor":"%s","n":"%0*d"}`, map[bool]string{true: "rare", false: "many"}[slices.Contains(rare, n)], lineBytes-24, n)
			if n == torn {
				line[len(line)-1], want.Skipped = 'x', 1
			} else if slices.Contains(rare, n) {
				want.Entries = slices.Insert(want.Entries, 0, line)
			}
			content = append(append(content, line...), '\n')
		}
		require.Len(t, content, lines*lineBytes)
		layout := logfiles.Layout{Path: filepath.Join(t.TempDir(), "audit.log")}
		require.NoError(t, os.WriteFile(layout.Path, content, 0o600))
		for _, limit := range []int{1, 50} {
			var got query.Page
			for q := (query.Query{Limit: limit, Filter: query.Filter{}.With("actor", "rare")}); got.Entries == nil || q.Cursor != ""; {
				page, err := query.Files(layout.Snapshot).Page(t.Context(), q)
				require.NoError(t, err)
				require.NotEmpty(t, page.Entries)
				got.Entries, got.Skipped, q.Cursor = append(got.Entries, page.Entries...), got.Skipped+page.Skipped, page.NextCursor
			}
			require.Equal(t, want, got, "lines of %d bytes, limit %d", lineBytes, limit)
		}
	}
}

func TestAPageKeepsItsLinesWhileOthersAreRecycled(t *testing.T) {
	log, _ := testkit.OpenLog(t)
	appendNumbered(t, log, 1, 120, strings.Repeat("x", 500))
	source := query.Files(log.Snapshot)
	for _, limit := range []int{1, 50, 100} { // the last outgrows the memory that is used again
		want, err := source.Page(t.Context(), query.Query{Limit: limit})
		require.NoError(t, err)
		kept, err := source.Page(t.Context(), query.Query{Limit: limit, WillRecycle: true})
		require.NoError(t, err)
		for offset := range 5 {
			other, err := source.Page(t.Context(), query.Query{Limit: limit, Offset: offset, WillRecycle: true})
			require.NoError(t, err)
			assert.EqualValues(t, 120-offset, seqs(other.Entries)[0])
			other.Recycle()
		}
		assert.Equal(t, want.Entries, kept.Entries)
		kept.Recycle()
	}
}
