package e2e

import (
	"crypto/sha256"
	"encoding/csv"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func TestAnOldLogIsServedAndContinued(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t)
	rig.Write(t, c.Data("audit.log"), oldLog)
	old := strings.Split(oldLog, "\n")
	c.Start().Get("/audit").Is(200, "entries", "["+old[1]+","+old[0]+"]")
	report(c.Caller, 1, 1)
	rig.Has(t, c.Last(), "seq", "1", "prev", fmt.Sprintf("%x", sha256.Sum256([]byte(old[1]))))
	assert.True(t, strings.HasPrefix(c.History(), oldLog))

	for query, want := range map[string][]string{
		"": {"r1", "café", "ollama"}, "limit=2&order=asc": {"café", "r1"}, "offset=2": {"ollama"}, "resource=caf%C3%A9": {"café"},
		"q=BOOM": {"café"}, "until=2026-02-27": {"ollama"}, "since=2026-02-28+12:00&actor=dashboard&result=error": {"café"},
		"action=stop&action=restart": {"café", "ollama"}, "since=90m": {"r1"}, "limit=5000": {"r1", "café", "ollama"},
	} {
		assert.Equal(t, want, rig.Pluck(c.Entries(query), "resource"), query)
	}
	for _, query := range []string{"limit=0", "limit=ten", "acton=stop", "since=01/02/2026", "cursor=x", "order=up", "scope=fleet"} {
		c.Get("/audit?"+query).Is(400, "code", "bad_request")
	}
	c.Get("/audit/verify").Is(200, "ok", "true", "unchained", "2", "lines", "1")
}

func TestRotationKeepsOneOlderFileAndReadsGoOnIntoIt(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_LOG_MAX_BYTES=2k")
	require.NoError(t, os.Chmod(c.Data("audit.log"), 0o604))
	for i := 1; i <= 40; i++ {
		report(c.Caller, i, i)
		assert.Len(t, c.Entries("limit=6"), min(i, 6))
	}
	files, err := filepath.Glob(c.Data("audit.log*"))
	require.NoError(t, err)
	require.Equal(t, []string{c.Data("audit.log"), c.Data("audit.log.1")}, files)
	assert.Equal(t, "604\n604", rig.Run(t, "stat", append([]string{"-c", "%a"}, files...)...))
	rotated, next := rig.Read(t, files[1]), strings.SplitAfter(rig.Read(t, files[0]), "\n")[0]
	assert.True(t, len(rotated) <= 2048 && len(rotated+next) > 2048, "it rotates only when the next line would not fit")
	c.OK("audit", "verify")

	second := rig.NewController(t, "AUDIT_LOG_PATH="+c.Data("audit.log")).CLI()
	assert.Equal(t, 1, second.Status)
	assert.Contains(t, second.Err, "stop the other controller")
}

func TestReportedEventsJoinTheChainAllOrNone(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, everyRole)
	backup := c.As("backup")
	backup.Post("/audit", `{"action":"user.delete","resource":"bob","result":"failed","ts":"2020-01-01T00:00:00Z","seq":9,"principal":"admin",
		"size":12,"metadata":{"db":{"password":"hunter22"}}}`).Is(201, "@ugly", `{"count":1,"first_seq":1,"last_seq":1}`)
	rig.Has(t, c.Last(), "result", "error", "actor", "backup", "principal", "backup", "reported", "true", "seq", "1",
		"metadata.occurred_at", "2020-01-01T00:00:00Z", "metadata.size", "12", "metadata.seq", "9", "metadata.db.password", "[redacted]")
	backup.Post("/audit", "["+event("a")+","+event("b")+"]").Is(201, "first_seq", "2", "last_seq", "3")
	backup.Post("/audit", strings.Repeat(event("c")+"\n", 1000)).Is(201, "count", "1000")
	backup.Post("/audit", strings.Repeat(event("c")+"\n", 1001)).Is(400)
	assert.Contains(t, backup.Post("/audit", event("d")+`{"action":"a","result":"ok"}`).Is(400).Get("detail").Str, "Event 2: resource is required")
	assert.Len(t, c.Lines(), 1003)
	c.Get("/audit/verify").Is(200, "ok", "true")
	assert.Contains(t, c.Get("/audit/head").Is(200).Body, "newest 1003\n")
}

func TestExportAndPagingCoverTheArchive(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_LOG_MAX_BYTES=4k", "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 200)
	c.Post("/audit", `{"action":"sheet","resource":"=1+1","result":"ok","detail":"a,\"b\"\nc","actor":"@é"}`).Is(201)

	seq := int64(201)
	for page, i := c.Get("/audit?limit=37&count=true").Is(200, "total", "201"), 0; ; i++ {
		for _, entry := range page.Get("entries").Array() {
			require.Equal(t, seq, entry.Get("seq").Int())
			seq--
		}
		if !page.Get("next_cursor").Exists() {
			break
		}
		report(c.Caller, 1, 20) // which rotates
		page = c.Get("/audit?limit=37&cursor=" + page.Get("next_cursor").Str).Is(200)
	}
	assert.Zero(t, seq)

	rows, err := csv.NewReader(strings.NewReader(c.Get("/audit/export?format=csv&action=sheet").Is(200).Body)).ReadAll()
	require.NoError(t, err)
	require.Len(t, rows, 2)
	assert.Equal(t, "\ufeffts", rows[0][0])
	assert.Equal(t, []string{"sheet", "'=1+1", "'@é", "ok", "a,\"b\"\nc"}, rows[1][1:6])
	rig.Has(t, c.Entries("limit=1")[0], "action", "audit_export", "detail", "action=sheet")
	exported := c.Get("/audit/export").Is(200).Body
	c.Stop()
	assert.Equal(t, c.History(), exported)
}

func TestAnExportThatFailsHalfWayDoesNotLookComplete(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_LOG_MAX_BYTES=128k", "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 1000)
	report(c.Caller, 1, 1000)
	var archived []string
	rig.Await(t, "the archive", func() bool {
		archived, _ = filepath.Glob(filepath.Join(c.Dir, "archive", "*.gz"))
		held, _ := filepath.Glob(c.Data("audit.held/*"))
		return len(archived) >= 3 && held == nil
	})
	require.NoError(t, os.Truncate(archived[1], 2000))

	_, err := c.Try(t.Context(), http.MethodGet, "/audit/export", "")
	assert.Error(t, err)
	for _, source := range [][]string{nil, {"--file", c.Data("audit.log")}} {
		assert.Equal(t, 1, c.CLI(append([]string{"audit", "export", "-o", "out.jsonl"}, source...)...).Status)
		left, _ := filepath.Glob(filepath.Join(c.Dir, "out*"))
		assert.Empty(t, left)
	}
	assert.Contains(t, c.CLI("audit", "verify").Out, filepath.Base(archived[1]))
}

func TestTheStreamHasNoGapOrRepeatAcrossRotationsAndRestarts(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_LOG_MAX_BYTES=2k", "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 5)
	next := 6
	readUpTo := func(stream rig.Stream, last int) {
		t.Helper()
		for ; next <= last; next++ {
			event, more := stream.Next()
			require.True(t, more)
			require.Equal(t, strconv.Itoa(next), event.ID)
			require.Equal(t, fmt.Sprint("r", next), event.Get("resource").Str)
		}
	}
	stream, filtered := c.Stream("/audit/stream"), c.Stream("/audit/stream?resource=r33")
	report(c.Caller, 6, 50)
	readUpTo(stream, 20)
	only, _ := filtered.Next()
	assert.Equal(t, "33", only.ID)

	c.Stop()
	report(c.Start().Caller, 51, 90)
	stream = c.With("Last-Event-ID", "20").Stream("/audit/stream")
	report(c.Caller, 91, 120)
	readUpTo(stream, 120)
}

func TestAStreamThatIsNotReadSlowsNobodyAndIsDropped(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	stream := c.Stream("/audit/stream")
	const count = 640
	large := `{"action":"a","resource":"r","result":"ok","detail":"` + strings.Repeat("x", 60_000) + `"}`
	for range count / 16 {
		c.Post("/audit", strings.Repeat(large, 16)).Is(201)
	}
	received := 0
	for event, more := stream.Next(); more; event, more = stream.Next() {
		received++
		require.Equal(t, strconv.Itoa(received), event.ID)
	}
	assert.Less(t, received, count)
}
