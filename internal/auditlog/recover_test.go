package auditlog

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auditlog/verify"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDamagedTailMovesAside(t *testing.T) {
	nuls := strings.Repeat("\x00", 5000)
	for name, tc := range map[string]struct{ cut, tail, damaged string }{
		"torn":                    {tail: `{"ts":"2026-`, damaged: `{"ts":"2026-`},
		"NULs":                    {tail: nuls, damaged: nuls},
		"torn, then NULs":         {tail: `{"ts` + nuls + "\n", damaged: `{"ts` + nuls + "\n"},
		"NULs for the line end":   {cut: "\n", tail: nuls, damaged: nuls},
		"more NULs than one read": {tail: strings.Repeat("\x00", logfiles.MaxReadableLine+99), damaged: strings.Repeat("\x00", logfiles.MaxReadableLine+99)},
		"only the line end":       {cut: "\n"},
	} {
		t.Run(name, func(t *testing.T) {
			o := closedLog(t, optionsIn(t.TempDir(), 1<<30), 2)
			writeFile(t, o.Path, strings.TrimSuffix(readFile(t, o.Path), tc.cut)+tc.tail)
			appendEvents(t, openIdle(t, o), 3, 3)

			assert.Equal(t, eventNames(1, 3), events(t, o.Layout))
			requireIntact(t, o.Layout)
			if tc.damaged == "" {
				assert.Empty(t, repairs(t, o.Layout))
				assert.NoFileExists(t, o.DamagedPath())
			} else {
				assert.Equal(t, []string{record.CauseTornTail}, repairs(t, o.Layout))
				assert.True(t, readFile(t, o.DamagedPath()) == tc.damaged+"\n") //nolint:testifylint // too long to print
			}
		})
	}
}

func TestRestartNeverSignsOverDamage(t *testing.T) {
	for name, tc := range map[string]struct {
		damage func(*testing.T, Options)
		cause  string
	}{
		"end cut":     {func(t *testing.T, o Options) { editLines(t, o.Path, func(l []string) []string { return l[:3] }) }, record.CauseShortOfHead},
		"log removed": {func(t *testing.T, o Options) { require.NoError(t, os.Remove(o.Path)) }, record.CauseShortOfHead},
		"start cut":   {func(t *testing.T, o Options) { editLines(t, o.Path, func(l []string) []string { return l[2:] }) }, record.CauseStartMissing},
		"last line edited": {func(t *testing.T, o Options) {
			writeFile(t, o.Path, strings.Replace(readFile(t, o.Path), "event-0005", "event-0006", 1))
		}, record.CauseHeadMismatch},
		"chain rewritten": {func(t *testing.T, o Options) { writeFile(t, o.Path, forgedChain(t, 5)) }, record.CauseHeadMismatch},
		"line added":      {func(t *testing.T, o Options) { writeFile(t, o.Path, withForgedLine(readFile(t, o.Path))) }, record.CauseHeadMismatch},
		"old line added":  {func(t *testing.T, o Options) { writeFile(t, o.Path, readFile(t, o.Path)+oldLines) }, record.CauseForeignWrite},
		"head removed": {func(t *testing.T, o Options) {
			writeFile(t, o.Path, forgedChain(t, 5))
			require.NoError(t, os.Remove(o.HeadPath()))
		}, record.CauseHeadMissing},
		"head forged": {func(t *testing.T, o Options) {
			writeFile(t, o.HeadPath(), string(newKey().Sign(chain.Head{Start: 1})))
		}, record.CauseHeadInvalid},
	} {
		t.Run(name, func(t *testing.T) {
			o := closedLog(t, optionsIn(t.TempDir(), 1<<20), 5)
			tc.damage(t, o)
			require.NotEmpty(t, breaks(t, o.Layout), "before the restart")

			l := openIdle(t, o)
			seq, err := l.Append(event(6))
			require.NoError(t, err)
			require.NoError(t, l.Close())
			assert.Greater(t, seq, uint64(6), "no seq is used twice")
			assert.Equal(t, []string{tc.cause}, repairs(t, o.Layout))
			assert.NotEmpty(t, breaks(t, o.Layout), "after the restart")
			assert.True(t, verifyWith(t, o.Layout, verify.Options{From: seq - 1}).OK, "once looked into")
		})
	}
}

func TestChainRewrittenAndExtendedAfterACrashIsFound(t *testing.T) {
	o := optionsIn(t.TempDir(), 1<<20)
	l := openIdle(t, o)
	appendEvents(t, l, 1, 5)
	sign(t, l)
	l.kill()
	writeFile(t, o.Path, forgedChain(t, 8))
	require.NoError(t, openIdle(t, o).Close())
	assert.Equal(t, []string{record.CauseHeadMismatch}, repairs(t, o.Layout))
	assert.NotEmpty(t, breaks(t, o.Layout))
}

func TestInterferenceIsNoticedBeforeTheNextLine(t *testing.T) {
	for name, tc := range map[string]struct {
		interfere func(path string) error
		cause     string
		intact    bool
	}{
		"removed":      {os.Remove, record.CauseRemoved, false},
		"moved away":   {func(p string) error { return os.Rename(p, p+"-old") }, record.CauseRemoved, false},
		"emptied":      {func(p string) error { return os.Truncate(p, 0) }, record.CauseTruncated, false},
		"moved to .1":  {func(p string) error { return os.Rename(p, p+".1") }, record.CauseRemoved, true},
		"copytruncate": {func(p string) error { writeFile(t, p+".1", readFile(t, p)); return os.Truncate(p, 0) }, record.CauseTruncated, true},
		"appended to":  {func(p string) error { writeFile(t, p, readFile(t, p)+oldLines); return nil }, record.CauseForeignWrite, false},
		"edited with sed -i": {func(p string) error {
			writeFile(t, p+"~", strings.ReplaceAll(readFile(t, p), "tester", "nobody"))
			return os.Rename(p+"~", p)
		}, record.CauseReplaced, false},
	} {
		t.Run(name, func(t *testing.T) {
			o := optionsIn(t.TempDir(), 1<<20)
			l := openIdle(t, o)
			appendEvents(t, l, 1, 3)
			require.NoError(t, tc.interfere(o.Path))
			appendEvents(t, l, 4, 4)

			lines := slices.Collect(strings.Lines(readFile(t, o.Path)))
			assert.Equal(t, []string{tc.cause}, pluck(lines[len(lines)-2:][:1], record.ActionRepair, "metadata.cause"))
			assert.Equal(t, []string{"5"}, pluck(lines[len(lines)-1:], "test", "seq"))
			assert.Equal(t, tc.intact, len(breaks(t, o.Layout)) == 0)
		})
	}
}

func TestRemovedFolderIsMadeAgain(t *testing.T) {
	o := optionsIn(t.TempDir(), 1<<20)
	l := openIdle(t, o)
	appendEvents(t, l, 1, 1)
	require.NoError(t, os.RemoveAll(o.Dir()))
	appendEvents(t, l, 2, 2)
	assert.Equal(t, eventNames(2, 2), events(t, o.Layout))
}

func TestLinesBetweenCopyAndTruncateAreGivenBack(t *testing.T) {
	dir := t.TempDir()
	o, fsys := optionsIn(dir, 1<<20), newFaultFS(dir)
	o.FS = fsys
	l := openIdle(t, o)
	for round := range 3 {
		base := round * 10
		appendEvents(t, l, base+1, base+3)
		copied := readFile(t, o.Path)
		writeFile(t, o.RotatedPath(), copied[:len(copied)-round*50]) // a copy can end in the middle of a line
		appendEvents(t, l, base+4, base+6)
		// The truncation comes at the worst moment: after the check, just before the write.
		fsys.before = func(op, _ string) error {
			if op == "write" {
				fsys.before = func(string, string) error { return nil }
				return os.Truncate(o.Path, 0)
			}
			return nil
		}
		appendEvents(t, l, base+7, base+10)
		assert.Subset(t, events(t, o.Layout), eventNames(base+1, base+10))
		requireIntact(t, o.Layout)
	}
}

func FuzzRecovery(f *testing.F) {
	for _, seed := range []string{"", "{", "{}", "{}\n\x00", "\x00{}\n", "{}\x00\n{}\n", "\n\n", "{}\r", " \t", oldLines + `{"ts": "2`} {
		f.Add([]byte(seed), uint64(0))
	}
	f.Fuzz(func(t *testing.T, content []byte, trustedSeq uint64) {
		intact, unterminated, err := intactLength(bytes.NewReader(content), int64(len(content)), trustedSeq)
		require.NoError(t, err)
		mended := slices.Clone(content[:intact])
		if unterminated {
			mended = append(mended, '\n')
		}
		if end := bytes.LastIndexByte(content, '\n') + 1; !bytes.Contains(content, []byte{0}) {
			require.GreaterOrEqual(t, intact, int64(end), "a whole line without a NUL is never cut")
		}
		require.True(t, len(mended) == 0 || mended[len(mended)-1] == '\n', "the next line would fuse with %q", mended)

		again, unterminated, err := intactLength(bytes.NewReader(mended), int64(len(mended)), trustedSeq)
		require.NoError(t, err)
		require.EqualValues(t, len(mended), again)
		require.False(t, unterminated)
	})
}

func TestALogThatLogrotateSetsAsideToCreateItsOwnIsTakenBack(t *testing.T) {
	for _, isCreated := range []bool{true, false} {
		o := optionsIn(t.TempDir(), 1<<20)
		l := openIdle(t, o)
		writeFile(t, o.Path+"-2020010100.backup", "of another day\n")
		appendEvents(t, l, 1, 2)
		require.NoError(t, os.Rename(o.Path, o.RotatedPath()))
		appendEvents(t, l, 3, 4)
		require.NoError(t, os.Rename(o.Path, o.Path+"-2026010100.backup"))
		if isCreated {
			writeFile(t, o.Path, "")
		}
		appendEvents(t, l, 5, 6)
		require.NoError(t, l.Close())
		requireIntact(t, o.Layout)
		assert.Equal(t, eventNames(1, 6), pluck(history(t, o.Layout), "test", "resource"))
		assert.Equal(t, []string{"removed", "replaced"}, pluck(history(t, o.Layout), "audit_repair", "metadata.cause"))
	}
}

func TestALogThatIsSetAsideJustBeforeItsOwnRotationIsTakenBack(t *testing.T) {
	o := optionsIn(t.TempDir(), 500) // two lines
	fsys := newFaultFS(filepath.Dir(o.Dir()))
	fsys.before = func(string, string) error { return nil }
	o.FS = fsys
	l := openIdle(t, o)
	appendEvents(t, l, 1, 1)
	setAside := sync.OnceFunc(func() {
		require.NoError(t, os.Rename(o.Path, o.Path+"-2026010100.backup"))
		writeFile(t, o.Path, "")
	})
	fsys.before = func(op, path string) error {
		if op == "sync" && path == o.Path {
			setAside()
		}
		return nil
	}
	_, err := l.Append(event(2), event(3))
	require.NoError(t, err)
	assert.Equal(t, eventNames(1, 3), events(t, o.Layout))
}

func TestALinkToARotatedLogIsNotTakenForOneThatWasSetAside(t *testing.T) {
	for _, link := range []func(target, name string) error{os.Symlink, os.Link} {
		o := optionsIn(t.TempDir(), 1<<20)
		l := openIdle(t, o)
		appendEvents(t, l, 1, 2)
		require.NoError(t, os.Rename(o.Path, o.RotatedPath()))
		require.NoError(t, link(o.RotatedPath(), o.Path+"-2026010100.backup"))
		appendEvents(t, l, 3, 4)
		require.NoError(t, l.Close())
		requireIntact(t, o.Layout)
		assert.Equal(t, eventNames(1, 4), events(t, o.Layout))
	}
}
