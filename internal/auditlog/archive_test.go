package auditlog

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

func countFiles(t *testing.T, dir string) int {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(dir, "audit-*"))
	require.NoError(t, err)
	return len(files)
}

func TestNoHistoryIsThrownAwayWhileTheArchiveCannotBeWritten(t *testing.T) {
	o := withArchive(optionsIn(t.TempDir(), 500))
	writeFile(t, o.ArchiveDir, "a file where the folder should be")
	l := openIdle(t, o)
	appendEvents(t, l, 1, 20)
	require.Error(t, l.writer.archiver.Sweep(t.Context()))
	assert.Equal(t, eventNames(1, 20), events(t, o.Layout))
	assert.LessOrEqual(t, len(readFile(t, o.Path)), 500)
	requireIntact(t, o.Layout)

	before, err := l.Snapshot()
	require.NoError(t, err)
	_, err = before.Segments()
	require.NoError(t, err)
	require.NoError(t, os.Remove(o.ArchiveDir))
	require.NoError(t, l.writer.archiver.Sweep(t.Context()))
	assert.Equal(t, 0, countFiles(t, o.HeldDir()))
	assert.Equal(t, 9, countFiles(t, o.ArchiveDir))
	assert.Equal(t, eventNames(1, 20), events(t, o.Layout))
	requireIntact(t, o.Layout)

	lines, err := readHistory(func() (*logfiles.Snapshot, error) { return before, nil })
	require.NoError(t, err)
	assert.Len(t, lines, 20, "a reader follows held files into the archive")
}

func TestArchiveExpiresOldFilesOnly(t *testing.T) {
	o := withArchive(optionsIn(t.TempDir(), 500))
	now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	o.Now, o.ArchiveMaxAge = func() time.Time { return now }, 30*24*time.Hour
	l := openIdle(t, o)
	appendEvents(t, l, 1, 5)
	now = now.AddDate(0, 0, 20)
	appendEvents(t, l, 6, 12)
	now = now.AddDate(0, 0, 20)
	require.NoError(t, l.writer.archiver.Sweep(t.Context()))

	assert.Equal(t, eventNames(5, 12), events(t, o.Layout), "a file stays while any of its lines is young")
	requireIntact(t, o.Layout)
}

func TestNothingExpiresOnceACheckHasFoundABreak(t *testing.T) {
	o := withArchive(optionsIn(t.TempDir(), 500))
	now := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	o.Now, o.ArchiveMaxAge = func() time.Time { return now }, 30*24*time.Hour
	l := openIdle(t, o)
	sweepAfter := func(days int) []string {
		now = now.AddDate(0, 0, days)
		require.NoError(t, l.writer.archiver.Sweep(t.Context()))
		files, _ := filepath.Glob(filepath.Join(o.ArchiveDir, "*.gz"))
		return files
	}
	appendEvents(t, l, 1, 5)
	sweepAfter(20)
	appendEvents(t, l, 6, 12)
	proved := sweepAfter(20)
	require.NoError(t, os.Truncate(proved[0], 30))
	report, err := l.Verify(t.Context(), 0)
	require.NoError(t, err)
	require.False(t, report.OK)
	assert.Equal(t, proved, sweepAfter(20))

	_, err = l.Acknowledge(record.Entry{Action: record.ActionAcknowledge}, report.Open)
	require.NoError(t, err)
	assert.NotContains(t, sweepAfter(0), proved[0])
}

// spooling returns a log of 20 events that holds its rotated files, and the position of a forwarder that has sent up to a seq.
func spooling(t *testing.T, sentSeq uint64) (*Log, Options, logfiles.Position) {
	o := optionsIn(t.TempDir(), 500)
	o.Hold = true
	l := openIdle(t, o)
	appendEvents(t, l, 1, 20)
	snapshot, err := l.Snapshot()
	require.NoError(t, err)
	defer snapshot.Close()
	sent, err := snapshot.LinesAfter(logfiles.Position{}, func(line logfiles.Line, _ logfiles.Position) bool { return chain.SeqOf(line.Text) < sentSeq })
	require.NoError(t, err)
	return l, o, sent
}

func TestHeldFilesGoWhenReleasedOrPastTheCap(t *testing.T) {
	l, o, sent := spooling(t, 5)
	unsent, err := l.Release(t.Context(), sent, 1<<20)
	require.NoError(t, err)
	assert.Zero(t, unsent)
	assert.Equal(t, eventNames(5, 20), events(t, o.Layout))
	requireIntact(t, o.Layout)

	unsent, err = l.Release(t.Context(), sent, 1000)
	require.NoError(t, err)
	assert.Positive(t, unsent)
	assert.Equal(t, eventNames(13, 20), events(t, o.Layout))
	requireIntact(t, o.Layout)
}

func TestHeldFilesStayWhileABreakIsOpenUnlessTheyArePastTheCap(t *testing.T) {
	l, o, sent := spooling(t, 20)
	writeFile(t, o.RotatedPath(), strings.Replace(readFile(t, o.RotatedPath()), "tester", "nobody", 1))

	_, err := l.Release(t.Context(), sent, 1<<20)
	require.NoError(t, err)
	assert.Equal(t, eventNames(1, 20), events(t, o.Layout))
	_, err = l.Release(t.Context(), sent, 1000)
	require.NoError(t, err)
	assert.Equal(t, eventNames(13, 20), events(t, o.Layout))
	assert.Contains(t, breaks(t, o.Layout), chain.BreakMissing)
}
