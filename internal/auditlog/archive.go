package auditlog

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync/atomic"
	"time"

	"ops-controller/internal/base/disk"
)

const (
	archiveRetryDelay = 5 * time.Second
	expiryInterval    = time.Hour
)

// archiver gzips rotated files into the archive, oldest first, away from the path of appends.
type archiver struct {
	Options
	head    *headKeeper
	wakeups chan struct{}
	// latest is the last audit.log.1 known to be safe in the archive.
	latest atomic.Pointer[fingerprint]
	// zipper is kept, as it takes a megabyte to make.
	zipper *gzip.Writer
}

func (a *archiver) wake() {
	select {
	case a.wakeups <- struct{}{}:
	default:
	}
}

// has reports whether a file may be replaced because the archive holds it.
func (a *archiver) has(id fingerprint) bool {
	latest := a.latest.Load()
	return latest != nil && *latest == id
}

func (a *archiver) run(ctx context.Context) {
	for failing := false; ; {
		err := a.sweep(ctx)
		if ctx.Err() != nil {
			return
		}
		delay, wakeups := min(cmp.Or(a.ArchiveMaxAge, expiryInterval), expiryInterval), a.wakeups
		if err != nil {
			if !failing {
				a.Logger.Warn("cannot write the audit archive; rotated files wait in "+a.heldDir(), "error", err)
			}
			a.Observer.ArchiveFailed()
			delay, wakeups = archiveRetryDelay, nil
		}
		failing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-wakeups:
		case <-time.After(delay):
		}
	}
}

// sweep archives all that waits, and removes what has expired.
func (a *archiver) sweep(ctx context.Context) error {
	if err := disk.MakeDir(a.fs(), a.ArchiveDir); err != nil {
		return err
	}
	// The last process may have published a file and died before it synced the name.
	if err := a.fs().SyncDir(a.ArchiveDir); err != nil {
		return err
	}
	archived, err := a.shelf(a.ArchiveDir)
	if err != nil {
		return err
	}
	for {
		// Opened first: if no file is held after that, none older than this one waits.
		rotated, err := a.openSegment(a.rotatedPath())
		if err != nil {
			return err
		}
		held, err := a.shelf(a.heldDir())
		if err == nil && len(held) == 0 {
			err = a.finishWith(ctx, rotated, archived)
		}
		rotated.close()
		if err != nil || len(held) == 0 {
			return err
		}
		for _, segment := range held {
			if archived, err = a.store(ctx, segment, archived); err != nil {
				return err
			}
			if err := a.fs().Remove(segment.Path); err != nil {
				return err
			}
		}
		if err := a.fs().SyncDir(a.heldDir()); err != nil {
			return err
		}
	}
}

// finishWith archives audit.log.1, if there is one, and expires what precedes it.
func (a *archiver) finishWith(ctx context.Context, rotated *Segment, archived []*Segment) (err error) {
	if rotated != nil && rotated.size > 0 {
		if archived, err = a.store(ctx, rotated, archived); err != nil {
			return err
		}
		a.latest.Store(&rotated.id)
		archived = archived[:indexOf(archived, rotated.id)]
	}
	return a.expire(ctx, archived)
}

// store adds segment to the archive, unless it is there, and returns the archive's new list.
func (a *archiver) store(ctx context.Context, segment *Segment, archived []*Segment) ([]*Segment, error) {
	id, err := segment.fingerprint()
	if err != nil || indexOf(archived, id) >= 0 {
		return archived, err
	}
	info := segment.info
	if info == nil {
		if info, err = a.fs().Stat(segment.Path); err != nil {
			return nil, err
		}
	}
	stored := &Segment{layout: a.Layout, id: id, ordinal: nextOrdinal(archived), compressed: true}
	draft := filepath.Join(a.ArchiveDir, ".archiving.tmp")
	err = disk.Publish(a.fs(), draft, disk.AccessOf(info), func(file io.Writer) (path string, err error) {
		stored.summary, err = a.compress(ctx, file, segment)
		if stored.summary.latest.IsZero() {
			stored.summary.earliest, stored.summary.latest = info.ModTime(), info.ModTime()
		}
		stored.Path = filepath.Join(a.ArchiveDir, archivedName(stored.ordinal, id, stored.summary))
		return stored.Path, err
	})
	return append(archived, stored), err
}

func (a *archiver) compress(ctx context.Context, file io.Writer, segment *Segment) (summary, error) {
	buffered := bufio.NewWriterSize(file, firstBlockSize)
	if a.zipper == nil {
		// Hashes and ids fill these lines, so harder work gains little.
		a.zipper, _ = gzip.NewWriterLevel(buffered, gzip.BestSpeed)
	}
	a.zipper.Reset(buffered)
	found, err := segment.summarize(ctx, a.zipper)
	if err != nil {
		return found, err
	}
	return found, errors.Join(a.zipper.Close(), buffered.Flush())
}

// expire removes the oldest files for as long as all their lines are past ArchiveMaxAge.
func (a *archiver) expire(ctx context.Context, archived []*Segment) error {
	if a.ArchiveMaxAge == 0 {
		return nil
	}
	cutoff := a.now().Add(-a.ArchiveMaxAge)
	for _, segment := range archived {
		if segment.Overlaps(cutoff, time.Time{}) {
			return nil
		}
		// The content decides, or renaming a file would get its removal signed.
		found, err := segment.summarize(ctx, io.Discard)
		if err != nil {
			return err
		}
		if !found.latest.Before(cutoff) {
			return fmt.Errorf("%s has newer lines than its name says, so it is kept", segment.Path)
		}
		if err := a.head.giveUp(found.lastSeq, func() error { return a.fs().Remove(segment.Path) }); err != nil {
			return err
		}
	}
	return nil
}
