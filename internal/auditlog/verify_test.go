package auditlog

import (
	"crypto/sha256"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/verify"
	"ops-controller/internal/base/redact"
)

// forgedChain is a sound chain, made without the key.
func forgedChain(t *testing.T, count int) string {
	t.Helper()
	o := optionsIn(t.TempDir(), 1<<20)
	o.Key = newKey()
	l := openIdle(t, o)
	appendEvents(t, l, 501, 500+count)
	return readFile(t, o.Path)
}

func withForgedLine(log string) string {
	lines := strings.Split(strings.TrimSpace(log), "\n")
	last, entry := []byte(lines[len(lines)-1]), event(666)
	line, _ := chain.AppendLine(nil, "2026-01-01T00:00:00.000Z", entry.AppendBody(nil, &redact.Scrubber{}), chain.Link{Seq: chain.SeqOf(last), Hash: sha256.Sum256(last)})
	return log + string(line)
}

func TestChangingAnySingleByteIsFound(t *testing.T) {
	t.Parallel()
	o := closedLog(t, optionsIn(scratchInMemory(t), 500), 6)
	requireIntact(t, o.Layout)
	for _, path := range []string{o.RotatedPath(), o.Path} {
		original := readFile(t, path)
		for i := range len(original) {
			for _, changed := range []byte{original[i] ^ 1, original[i] ^ 0x20, '\n', '\r', ' ', 0} {
				if changed != original[i] {
					writeFile(t, path, original[:i]+string([]byte{changed})+original[i+1:])
					require.NotEmpty(t, breaks(t, o.Layout), "byte %d of %s changed to %q", i, path, changed)
				}
			}
		}
		writeFile(t, path, original)
	}
}

func TestChangingWhatTheHeadSaysIsFound(t *testing.T) {
	o := closedLog(t, optionsIn(t.TempDir(), 1<<20), 2)
	original := readFile(t, o.HeadPath())
	for i := range strings.Index(original, "\n\n") {
		writeFile(t, o.HeadPath(), original[:i]+string([]byte{original[i] ^ 1})+original[i+1:])
		require.Equal(t, []string{chain.BreakBadHead}, breaks(t, o.Layout), "byte %d", i)
	}
}

func TestVerifyNamesTheLineAndTheCause(t *testing.T) {
	for name, tc := range map[string]struct {
		edit  func([]string) []string
		line  int
		cause string
	}{
		"edited":         {func(l []string) []string { l[2] = strings.Replace(l[2], `"ok"`, `"error"`, 1); return l }, 3, chain.BreakEdited},
		"last edited":    {func(l []string) []string { l[4] = strings.Replace(l[4], `"ok"`, `"error"`, 1); return l }, 5, chain.BreakHeadMismatch},
		"removed":        {func(l []string) []string { return slices.Delete(l, 2, 3) }, 3, chain.BreakMissing},
		"first removed":  {func(l []string) []string { return l[1:] }, 1, chain.BreakMissing},
		"last removed":   {func(l []string) []string { return l[:4] }, 4, chain.BreakShortOfHead},
		"all removed":    {func([]string) []string { return nil }, 0, chain.BreakShortOfHead},
		"repeated":       {func(l []string) []string { return slices.Insert(l, 2, l[1]) }, 3, chain.BreakOutOfOrder},
		"swapped":        {func(l []string) []string { l[1], l[2] = l[2], l[1]; return l }, 2, chain.BreakMissing},
		"inserted":       {func(l []string) []string { return slices.Insert(l, 2, "{}\n") }, 3, chain.BreakInserted},
		"inserted first": {func(l []string) []string { return slices.Insert(l, 0, "{}\n") }, 1, chain.BreakInserted},
		"added last":     {func(l []string) []string { return []string{withForgedLine(strings.Join(l, ""))} }, 6, chain.BreakAfterStop},
		"rewritten":      {func([]string) []string { return []string{forgedChain(t, 5)} }, 5, chain.BreakHeadMismatch},
		"chain stripped": {func([]string) []string { return []string{oldLines} }, 2, chain.BreakShortOfHead},
	} {
		t.Run(name, func(t *testing.T) {
			o := closedLog(t, optionsIn(t.TempDir(), 1<<20), 5)
			editLines(t, o.Path, tc.edit)
			report := verifyWith(t, o.Layout, verify.Options{})
			require.False(t, report.OK)
			assert.Equal(t, tc.cause, report.Findings[0].Cause)
			assert.Equal(t, tc.line, report.Findings[0].Line)
		})
	}
}

func TestSavedHeadShowsARollback(t *testing.T) {
	o := closedLog(t, optionsIn(t.TempDir(), 1<<20), 3)
	oldLog, oldHead := readFile(t, o.Path), readFile(t, o.HeadPath())
	closedLog(t, o, 2)
	saved := verify.Options{SavedHead: []byte(strings.ReplaceAll(readFile(t, o.HeadPath()), "\n", "\r\n")), SavedHeadName: "saved"}
	assert.True(t, verifyWith(t, o.Layout, verify.Options{SavedHead: []byte(oldHead)}).OK, "the log may grow past a saved head")

	writeFile(t, o.Path, oldLog)
	writeFile(t, o.HeadPath(), oldHead)
	requireIntact(t, o.Layout)
	assert.Equal(t, chain.BreakShortOfHead, verifyWith(t, o.Layout, saved).Findings[0].Cause)

	l := openIdle(t, o)
	appendEvents(t, l, 50, 55)
	assert.Equal(t, chain.BreakHeadMismatch, verifyWith(t, o.Layout, saved).Findings[0].Cause, "nor does growing again hide it")
}

func TestOldLinesAreUnchainedNotTampering(t *testing.T) {
	o := optionsIn(t.TempDir(), 1<<20)
	writeFile(t, o.Path, oldLines)
	report := verifyWith(t, o.Layout, verify.Options{})
	assert.True(t, report.OK)
	assert.Equal(t, 2, report.Unchained)

	o.MaxBytes = 300
	l := openIdle(t, o)
	for id := range 4 {
		appendEvents(t, l, id, id)
		requireIntact(t, o.Layout)
	}
	assert.Empty(t, repairs(t, o.Layout))
}

func TestDamageInTheArchiveIsFound(t *testing.T) {
	for name, tc := range map[string]struct {
		damage func(files []string) error
		cause  string
	}{
		"oldest removed": {func(f []string) error { return os.Remove(f[0]) }, chain.BreakMissing},
		"middle removed": {func(f []string) error { return os.Remove(f[1]) }, chain.BreakMissing},
		"cut short":      {func(f []string) error { return os.Truncate(f[1], 100) }, chain.BreakUnreadable},
		"twin cut short": {func(f []string) error { return os.Truncate(f[len(f)-1], 100) }, chain.BreakUnreadable},
		"backdated": {func(f []string) error {
			return os.Rename(f[0], filepath.Join(filepath.Dir(f[0]), strings.ReplaceAll(filepath.Base(f[0]), "-20", "-19")))
		}, chain.BreakEdited},
	} {
		t.Run(name, func(t *testing.T) {
			o := closedLog(t, withArchive(optionsIn(t.TempDir(), 500)), 10)
			files, _ := filepath.Glob(filepath.Join(o.ArchiveDir, "*.gz"))
			require.Len(t, files, 4)
			require.NoError(t, tc.damage(files))
			assert.Contains(t, breaks(t, o.Layout), tc.cause)
		})
	}
}

func TestAnArchivedFileThatMayNotBeReadIsNoBreak(t *testing.T) {
	o := closedLog(t, withArchive(optionsIn(t.TempDir(), 500)), 10)
	files, _ := filepath.Glob(filepath.Join(o.ArchiveDir, "*.gz"))
	require.Len(t, files, 4)
	for _, closed := range files {
		fsys := newFaultFS(filepath.Dir(o.Dir()))
		fsys.before = func(_, path string) error { return map[string]error{closed: syscall.EACCES}[path] }
		o.FS = fsys
		_, err := verify.Files(t.Context(), o.Layout, o.Snapshot, verify.Options{Keys: []chain.Verifier{testKey.Verifier()}})
		assert.ErrorIs(t, err, fs.ErrPermission, closed)
	}
}
