package auditlog

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auditlog/verify"
)

// sweep runs one life of a log again and again, each time with a fault at another file operation.
type sweep struct {
	t       *testing.T
	archive bool
	// start is the disk before the run. startEvents are the acknowledged events in it.
	start       map[string]string
	startEvents []string
	ignores     func(op, path string) bool

	scratch string
	checked map[string]bool
}

// outcome is what the callers in a run were told.
type outcome struct {
	acknowledged []string
	queued       map[string]<-chan struct{}
}

const sweepMaxBytes = 800 // three lines

func (s *sweep) options(root string, fsys *faultFS) Options {
	o := optionsIn(root, sweepMaxBytes)
	// One fixed time makes equal disks equal, so that each is checked once.
	o.FS, o.Now = fsys, func() time.Time { return time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC) }
	if s.archive {
		return withArchive(o)
	}
	return o
}

func (s *sweep) lay(name string, files map[string]string) string {
	root := filepath.Join(s.scratch, name)
	require.NoError(s.t, os.RemoveAll(root))
	require.NoError(s.t, os.Mkdir(root, 0o755))
	for path, content := range files {
		writeFile(s.t, root+path, content)
	}
	return root
}

// live recovers, appends, rotates, holds, archives, signs and closes.
func (s *sweep) live(before func(fsys *faultFS, told *outcome, op, path string) error) (*faultFS, *outcome) {
	root := s.lay("live", s.start)
	told := &outcome{acknowledged: slices.Clone(s.startEvents), queued: map[string]<-chan struct{}{}}
	fsys := newFaultFS(root)
	fsys.before = func(op, path string) error { return before(fsys, told, op, path) }
	if s.ignores != nil {
		fsys.ignores = s.ignores
	}
	l, err := open(s.options(root, fsys))
	if err != nil {
		return fsys, told
	}
	next := 100
	for _, step := range strings.Fields("1 record sign 4 archive record 6 sign archive 1") {
		switch step {
		case "sign":
			_, _ = l.head.Save()
		case "archive":
			if s.archive {
				_ = l.writer.archiver.Sweep(context.Background())
			}
		case "record":
			next++
			err := l.Record(event(next))
			if queued, ok := errors.AsType[*QueuedError](err); ok {
				told.queued[event(next).Resource] = queued.Written
			} else if err == nil {
				told.acknowledged = append(told.acknowledged, event(next).Resource)
			}
		default:
			var batch []record.Entry
			for range step[0] - '0' {
				next++
				batch = append(batch, event(next))
			}
			if _, err := l.Append(batch...); err == nil {
				told.acknowledged = append(told.acknowledged, eventNames(next-len(batch)+1, next)...)
			}
		}
	}
	_ = l.Close()
	return fsys, told
}

// check restarts on what a crash left, appends, and has the real verifier and reader judge it.
func (s *sweep) check(left aftermath, acknowledged []string) error {
	state := fmt.Sprint(left.files, acknowledged)
	if s.checked[state] {
		return nil
	}
	s.checked[state] = true
	root := s.lay("after", left.files)
	o := s.options(root, newFaultFS(root))
	l, err := open(o)
	if err != nil {
		return err
	}
	survived, readErr := readHistory(l.Snapshot)
	_, err = l.Append(event(999))
	if err := errors.Join(readErr, err, l.Close()); err != nil {
		return err
	}
	if report := verifyWith(s.t, o.Layout, verify.Options{}); !report.OK {
		return fmt.Errorf("%s: verify: %v", left.name, report.Findings)
	}
	lines := history(s.t, o.Layout)
	for _, cause := range pluck(lines, record.ActionRepair, "metadata.cause") {
		if cause != record.CauseTornTail && cause != record.CauseWriteFailed {
			return fmt.Errorf("%s: a crash was taken for tampering: %s", left.name, cause)
		}
	}
	found := pluck(lines, "test", "resource")
	if !slices.IsSorted(found) || len(slices.Compact(slices.Clone(found))) != len(found) {
		return fmt.Errorf("%s: doubled or out of order: %v", left.name, found)
	}
	if !s.archive {
		// Rotation drops the oldest by design. What is left must reach the last acknowledged line.
		found = pluck(survived, "test", "resource")
	}
	for _, name := range acknowledged {
		rotatedAway := !s.archive && len(survived) >= 2 && (len(found) == 0 || name < found[0])
		if !slices.Contains(found, name) && !rotatedAway {
			return fmt.Errorf("%s: %s was acknowledged and is lost; found %v", left.name, name, found)
		}
	}
	return nil
}

// crashEverywhere cuts the power before each operation, and after the last.
func (s *sweep) crashEverywhere() (failure error) {
	crash := func(fsys *faultFS, told *outcome, op, path string) error {
		for _, left := range fsys.aftermaths() {
			if failure == nil {
				if err := s.check(left, told.acknowledged); err != nil {
					failure = fmt.Errorf("crash before %s %s: %w", op, path, err)
				}
			}
		}
		return nil
	}
	fsys, told := s.live(crash)
	_ = crash(fsys, told, "exit", "")
	return failure
}

// failEverywhere fails each operation in turn, and the given number after it, and then cuts the power at the end.
func (s *sweep) failEverywhere(errno syscall.Errno, following int) (operations int, err error) {
	for target := 0; ; target++ {
		count, hit := 0, ""
		fsys, told := s.live(func(_ *faultFS, _ *outcome, op, path string) error {
			if errno == syscall.ENOSPC && op != "write" {
				return nil
			}
			if count++; count <= target || count > target+1+following {
				return nil
			}
			hit += op + " " + filepath.Base(path) + "; "
			return errno
		})
		if hit == "" {
			return target, nil
		}
		for name := range maps.Keys(told.queued) {
			select {
			case <-told.queued[name]:
				told.acknowledged = append(told.acknowledged, name)
			default:
				if following == 0 {
					return target, fmt.Errorf("fail %s%s was queued and never written", hit, name)
				}
			}
		}
		slices.Sort(told.acknowledged)
		for _, left := range fsys.aftermaths()[:2] {
			if err := s.check(left, told.acknowledged); err != nil {
				return target, fmt.Errorf("fail %s%w", hit, err)
			}
		}
	}
}

func newSweep(t *testing.T, archive, afterCrash bool) *sweep {
	s := &sweep{t: t, archive: archive, scratch: scratchInMemory(t), checked: map[string]bool{}}
	if afterCrash {
		root := s.lay("start", map[string]string{"/data/audit.log": oldLines})
		fsys := newFaultFS(root)
		l := openIdle(t, s.options(root, fsys))
		appendEvents(t, l, 1, 6)
		l.kill()
		s.start, s.startEvents = fsys.aftermaths()[0].files, eventNames(1, 6)
		s.start["/data/audit.log"] += "{\"ts\":\"2026-03-01T00:0\x00\x00\x00"
	}
	return s
}

func TestNoFaultLosesOrDoublesAnAcknowledgedLine(t *testing.T) {
	t.Parallel()
	for _, archive := range []bool{false, true} {
		for _, afterCrash := range []bool{false, true} {
			t.Run(fmt.Sprintf("archive=%t,afterCrash=%t", archive, afterCrash), func(t *testing.T) {
				t.Parallel()
				s := newSweep(t, archive, afterCrash)
				require.NoError(t, s.crashEverywhere())
				operations, err := s.failEverywhere(syscall.EIO, 0)
				require.NoError(t, err)
				writes, err := s.failEverywhere(syscall.ENOSPC, 0)
				require.NoError(t, err)
				if afterCrash {
					// The next operations are the clean-up, which must be able to fail too.
					_, err = s.failEverywhere(syscall.EIO, 2)
					require.NoError(t, err)
				}
				require.Greater(t, operations, 100)
				t.Logf("%d operations failed, %d writes shortened, %d distinct disks checked", operations, writes, len(s.checked))
			})
		}
	}
}

func TestSweepFailsWhenASyncIsTakenOut(t *testing.T) {
	t.Parallel()
	for _, missing := range []string{
		"sync audit.log", "sync .archiving.tmp", "sync .audit.head.tmp", "syncdir data", "syncdir archive", "syncdir audit.held",
	} {
		t.Run(missing, func(t *testing.T) {
			t.Parallel()
			s := newSweep(t, true, false)
			s.ignores = func(op, path string) bool { return op+" "+filepath.Base(path) == missing }
			require.ErrorContains(t, s.crashEverywhere(), "crash before")
		})
	}
}
