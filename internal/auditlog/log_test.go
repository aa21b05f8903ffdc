package auditlog

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/feed"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auditlog/verify"
	"ops-controller/internal/base/disk"
)

func TestChainRunsFromOldLinesThroughRotationsAndRestarts(t *testing.T) {
	o := withArchive(optionsIn(t.TempDir(), 700))
	writeFile(t, o.Path, oldLines)
	for round := range 3 {
		l := openIdle(t, o)
		appendEvents(t, l, round*5+1, round*5+5)
		require.NoError(t, l.Close())
	}
	lines := history(t, o.Layout)
	require.Len(t, lines, 17)
	assert.Equal(t, oldLines, strings.Join(lines[:2], "\n")+"\n")
	for i := 2; i < len(lines); i++ {
		assert.True(t, strings.HasSuffix(lines[i], fmt.Sprintf(`,"seq":%d,"prev":"%x"}`, i-1, sha256.Sum256([]byte(lines[i-1])))), lines[i])
	}
	report := verifyWith(t, o.Layout, verify.Options{})
	assert.Equal(t, chain.Report{OK: true, Lines: 15, Unchained: 2, FirstSeq: 1, LastSeq: 15, SignedSeq: 15, BeganAt: signedHead(t, o).Began, OldLines: 2, Findings: []chain.Finding{}, Notes: []chain.Finding{}}, report)
}

func TestRotationIsExactToTheByte(t *testing.T) {
	root := t.TempDir()
	rapid.Check(t, func(rt *rapid.T) {
		dir, err := os.MkdirTemp(root, "")
		require.NoError(rt, err)
		o := optionsIn(dir, rapid.Int64Range(1, 1500).Draw(rt, "limit"))
		o.FS = newFaultFS(dir)
		l := openIdle(t, o)
		follower := l.Follow()
		for _, sizes := range rapid.SliceOfN(rapid.SliceOfN(rapid.IntRange(0, 400), 1, 4), 1, 6).Draw(rt, "batches") {
			var batch []record.Entry
			for _, size := range sizes {
				batch = append(batch, record.Entry{Detail: strings.Repeat("x", size)})
			}
			_, err := l.Append(batch...)
			require.NoError(rt, err)
		}
		blocks, err := follower.Next(context.Background())
		require.NoError(rt, err)

		var current, rotated string
		for _, block := range blocks {
			for line := range strings.Lines(string(block.Data)) {
				if current != "" && int64(len(current+line)) > o.MaxBytes {
					rotated, current = current, ""
				}
				current += line
			}
		}
		require.Equal(rt, current, readFile(t, o.Path))
		names, _ := filepath.Glob(o.Path + "*")
		if rotated == "" {
			require.Equal(rt, []string{o.Path}, names)
		} else {
			require.Equal(rt, []string{o.Path, o.Path + ".1"}, names)
			require.Equal(rt, rotated, readFile(t, o.Path+".1"))
		}
		require.NoError(rt, l.Close())
		requireIntact(t, o.Layout)
	})
}

func TestALineThatFitsExactlyDoesNotRotate(t *testing.T) {
	size := int64(len(readFile(t, closedLog(t, optionsIn(t.TempDir(), 1<<20), 2).Path)))
	assert.NoFileExists(t, closedLog(t, optionsIn(t.TempDir(), size), 2).RotatedPath())
	assert.FileExists(t, closedLog(t, optionsIn(t.TempDir(), size-1), 2).RotatedPath())
}

func TestConcurrentWritersShareOneSync(t *testing.T) {
	const writers = 32
	dir := t.TempDir()
	o, fsys := optionsIn(dir, 1<<20), newFaultFS(dir)
	o.FS = fsys
	l := openIdle(t, o)
	var syncs atomic.Int32
	fsys.before = func(op, path string) error {
		if op == "sync" && path == o.Path && syncs.Add(1) == 1 {
			// The first sync lasts until every other writer has its line ready.
			for queued := 0; queued < writers; time.Sleep(time.Millisecond) {
				l.mu.Lock()
				queued = len(l.waiting) + len(l.lines)
				l.mu.Unlock()
			}
		}
		return nil
	}
	var group sync.WaitGroup
	seqs := make([]uint64, writers)
	for i := range writers {
		group.Go(func() {
			var err error
			seqs[i], err = l.Append(event(i))
			assert.NoError(t, err)
		})
	}
	group.Wait()
	assert.LessOrEqual(t, syncs.Load(), int32(2))
	written := events(t, o.Layout)
	for i, seq := range seqs {
		assert.Equal(t, event(i).Resource, written[seq-1])
	}
}

func TestReadersSeeEachLineOnceWhileTheLogRotates(t *testing.T) {
	t.Parallel()
	for name, o := range map[string]Options{"plain": optionsIn(t.TempDir(), 900), "archive": withArchive(optionsIn(t.TempDir(), 900))} {
		t.Run(name, func(t *testing.T) {
			l, err := Open(o)
			require.NoError(t, err)
			var done atomic.Bool
			var group sync.WaitGroup
			for _, snapshot := range []func() (*logfiles.Snapshot, error){l.Snapshot, o.Snapshot} {
				group.Go(func() {
					for !done.Load() {
						acknowledged := l.Newest().Seq
						lines, err := readHistory(snapshot)
						if !assert.NoError(t, err) || len(lines) == 0 && assert.Zero(t, acknowledged) {
							continue
						}
						first, last := chain.SeqOf([]byte(lines[0])), chain.SeqOf([]byte(lines[len(lines)-1]))
						assert.Equal(t, eventNames(int(first), int(last)), pluck(lines, "test", "resource"))
						assert.GreaterOrEqual(t, last, acknowledged)
						assert.True(t, first == 1 || o.ArchiveDir == "" && len(lines) >= 4, "starts at %d", first)
						report, err := verify.Files(t.Context(), o.Layout, snapshot, verify.Options{Keys: []chain.Verifier{testKey.Verifier()}})
						assert.NoError(t, err)
						assert.Empty(t, report.Findings)
					}
				})
			}
			appendEvents(t, l, 1, 600)
			done.Store(true)
			group.Wait()
			require.NoError(t, l.Close())
		})
	}
}

func TestReadersDoNotSeeALineBeforeItsSync(t *testing.T) {
	dir := t.TempDir()
	o, fsys := optionsIn(dir, 1<<20), newFaultFS(dir)
	o.FS = fsys
	l := openIdle(t, o)
	appendEvents(t, l, 1, 1)
	var during []string
	fsys.before = func(op, path string) error {
		if op == "sync" && path == o.Path {
			during, _ = readHistory(l.Snapshot)
		}
		return nil
	}
	appendEvents(t, l, 2, 2)
	assert.Len(t, during, 1)
}

func TestRotationKeepsModeAndGroup(t *testing.T) {
	o := optionsIn(t.TempDir(), 300)
	o.Mode = 0o666 // beyond the usual umask
	l := openIdle(t, o)
	info, err := os.Stat(o.Path)
	require.NoError(t, err)
	assert.Equal(t, o.Mode, info.Mode())

	require.NoError(t, os.Chmod(o.Path, 0o604))
	if os.Geteuid() == 0 {
		require.NoError(t, os.Chown(o.Path, -1, 4))
	}
	before, err := os.Stat(o.Path)
	require.NoError(t, err)
	appendEvents(t, l, 1, 4)
	after, err := os.Stat(o.Path)
	require.NoError(t, err)
	assert.Equal(t, disk.AccessOf(before), disk.AccessOf(after))
	assert.Equal(t, eventNames(3, 4), events(t, o.Layout))
}

func TestSecondWriterIsRefused(t *testing.T) {
	o := optionsIn(t.TempDir(), 1<<20)
	l := openIdle(t, o)
	_, err := Open(o)
	require.ErrorIs(t, err, disk.ErrLocked)

	// As when the file alone is mounted into two containers.
	other := optionsIn(t.TempDir(), 1<<20)
	require.NoError(t, os.MkdirAll(other.Dir(), 0o755))
	require.NoError(t, os.Link(o.Path, other.Path))
	_, err = Open(other)
	require.ErrorIs(t, err, disk.ErrLocked)

	require.NoError(t, l.Close())
	appendEvents(t, openIdle(t, o), 1, 1)
}

// brokenDisk opens a log whose operations of one kind fail while the returned switch is on.
func brokenDisk(t *testing.T, o *Options, failing string, errno error) (*Log, *atomic.Bool) {
	t.Helper()
	fsys, broken := newFaultFS(filepath.Dir(o.Dir())), &atomic.Bool{}
	fsys.before = func(op, path string) error {
		if broken.Load() && op+" "+filepath.Base(path) == failing {
			return errno
		}
		return nil
	}
	o.FS = fsys
	return openIdle(t, *o), broken
}

func TestLinesWaitInOrderWhileTheDiskIsFull(t *testing.T) {
	o := optionsIn(t.TempDir(), 1<<30)
	var fallback []string
	o.Fallback = func(line []byte) { fallback = append(fallback, string(line)) }
	l, full := brokenDisk(t, &o, "write audit.log", syscall.ENOSPC)
	appendEvents(t, l, 1, 1)
	before := readFile(t, o.Path)

	full.Store(true)
	queued, ok := errors.AsType[*QueuedError](l.Record(event(2)))
	require.True(t, ok)
	_, err := l.Append(event(77), event(78))
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.Error(t, l.Record(event(3)))
	assert.Equal(t, before, readFile(t, o.Path), "no half line is left for jq")
	assert.Equal(t, 2, l.Status().Queued)
	assert.Equal(t, eventNames(2, 3), pluck(fallback, "test", "resource"))

	full.Store(false)
	require.NoError(t, l.Check())
	<-queued.Written
	assert.Equal(t, Status{}, l.Status())
	assert.Equal(t, eventNames(1, 3), events(t, o.Layout))
	assert.Empty(t, repairs(t, o.Layout))
	requireIntact(t, o.Layout)
}

type dropCount struct {
	nobody
	lines int
}

func (d *dropCount) Dropped() { d.lines++ }

func TestOverflowOfTheQueueIsCounted(t *testing.T) {
	o := optionsIn(t.TempDir(), 1<<30)
	drops := new(dropCount)
	o.Observer = drops
	l, broken := brokenDisk(t, &o, "stat audit.log", syscall.EIO)
	broken.Store(true)
	for id := range 150 {
		entry := event(id)
		entry.Detail = strings.Repeat("x", 60_000)
		require.Error(t, l.Record(entry))
	}
	kept := l.Status().Queued
	require.Less(t, kept, 150)
	assert.Equal(t, 150-kept, drops.lines)
	broken.Store(false)
	appendEvents(t, l, 900, 900)

	assert.Equal(t, append(eventNames(0, kept-1), event(900).Resource), events(t, o.Layout))
	assert.Equal(t, []string{fmt.Sprint(150 - kept)}, pluck(history(t, o.Layout), record.ActionRepair, "metadata.count"))
	assert.Equal(t, []string{"queue_overflow"}, pluck(history(t, o.Layout), record.ActionRepair, "metadata.cause"))
	assert.False(t, (&backlog{lines: make([]pendingLine, 9999)}).isFull())
	assert.True(t, (&backlog{lines: make([]pendingLine, 10_000)}).isFull())
}

func TestOnlyAWriteEndsAFailure(t *testing.T) {
	o := optionsIn(t.TempDir(), 1<<20)
	l, full := brokenDisk(t, &o, "write audit.log", syscall.ENOSPC)
	full.Store(true)
	_, err := l.Append(event(1))
	require.Error(t, err)
	require.ErrorIs(t, l.Check(), syscall.ENOSPC)
	full.Store(false)
	require.NoError(t, l.Check())
	require.NoError(t, l.Check())
	assert.Equal(t, []string{record.CauseWriteFailed}, repairs(t, o.Layout))
}

func TestFailedRenameKeepsAppendingAndTriesAgain(t *testing.T) {
	for name, o := range map[string]Options{"plain": optionsIn(t.TempDir(), 500), "archive": withArchive(optionsIn(t.TempDir(), 500))} {
		t.Run(name, func(t *testing.T) {
			now := time.Now()
			o.Now = func() time.Time { return now }
			l, busy := brokenDisk(t, &o, "rename audit.log", syscall.EBUSY)
			appendEvents(t, l, 1, 3)
			rotated := readFile(t, o.RotatedPath())

			busy.Store(true)
			appendEvents(t, l, 4, 9)
			assert.Equal(t, rotated, readFile(t, o.RotatedPath()))
			assert.Equal(t, eventNames(1, 9), events(t, o.Layout))
			sign(t, l)
			assert.EqualValues(t, 1, signedHead(t, o).Oldest())

			busy.Store(false)
			now = now.Add(rotationRetryDelay)
			appendEvents(t, l, 10, 10)
			assert.Equal(t, eventNames(10, 10), pluck(slices.Collect(strings.Lines(readFile(t, o.Path))), "test", "resource"))
			requireIntact(t, o.Layout)
		})
	}
}

func TestSlowFollowerIsDroppedAndOthersGoOn(t *testing.T) {
	l := openIdle(t, optionsIn(t.TempDir(), 1<<30))
	slow, quick := l.Follow(), l.Follow()
	for range 4<<20/60_000 + 2 {
		_, err := l.Append(record.Entry{Detail: strings.Repeat("x", 60_000)})
		require.NoError(t, err)
		blocks, err := quick.Next(t.Context())
		require.NoError(t, err)
		require.Len(t, blocks, 1)
	}
	_, err := slow.Next(t.Context())
	require.ErrorIs(t, err, feed.ErrTooSlow)
}

func TestHeadFollowsTheLogByItself(t *testing.T) {
	o := optionsIn(t.TempDir(), 1<<20)
	l, err := Open(o)
	require.NoError(t, err)
	appendEvents(t, l, 1, 3)
	require.Eventually(t, func() bool {
		head, _ := o.ReadHead(testKey.Verifier())
		return head.Oldest() == 1 && head.Newest == l.Newest() && !head.Stopped
	}, time.Minute, 20*time.Millisecond)
	appendEvents(t, l, 4, 4)
	require.NoError(t, l.Close())
	head, err := o.ReadHead(testKey.Verifier())
	require.NoError(t, err)
	assert.True(t, strings.HasPrefix(head.Text(), fmt.Sprintf("oldest 1\nnewest 4\nhash %v\nstopped true\n", l.Newest().Hash)), head.Text())
	require.ErrorIs(t, l.Record(event(5)), ErrClosed)
}

func TestABatchThatARotationSplitsAsTheDiskFailsIsWrittenWholeLater(t *testing.T) {
	o := optionsIn(t.TempDir(), 500) // two lines
	fsys, isBroken, hasRotated := newFaultFS(filepath.Dir(o.Dir())), true, false
	fsys.before = func(op, path string) error {
		hasRotated = hasRotated || op == "rename" && strings.HasPrefix(filepath.Base(path), "audit.log")
		if isBroken && hasRotated && op == "write" && path == o.Path {
			return syscall.ENOSPC
		}
		return nil
	}
	o.FS = fsys
	l := openIdle(t, o)
	_, err := l.Append(event(1), event(2), event(3), event(4))
	require.ErrorIs(t, err, syscall.ENOSPC)
	require.Equal(t, eventNames(1, 2), events(t, o.Layout))
	isBroken = false
	require.NoError(t, l.Check())
	assert.Equal(t, eventNames(1, 4), events(t, o.Layout))
}
