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

	"ops-controller/internal/auditlog/logfiles"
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
	latest atomic.Pointer[logfiles.Fingerprint]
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
func (a *archiver) has(id logfiles.Fingerprint) bool {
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
				a.Logger.Warn("cannot write the audit archive; rotated files wait in "+a.HeldDir(), "error", err)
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
	if err := disk.MakeDir(a.Disk(), a.ArchiveDir); err != nil {
		return err
	}
	// The last process may have published a file and died before it synced the name.
	if err := a.Disk().SyncDir(a.ArchiveDir); err != nil {
		return err
	}
	archived, err := a.Shelf(a.ArchiveDir)
	if err != nil {
		return err
	}
	for {
		// Opened first: if no file is held after that, none older than this one waits.
		rotated, err := a.OpenSegment(a.RotatedPath())
		if err != nil {
			return err
		}
		held, err := a.Shelf(a.HeldDir())
		if err == nil && len(held) == 0 {
			err = a.finishWith(ctx, rotated, archived)
		}
		rotated.Close()
		if err != nil || len(held) == 0 {
			return err
		}
		for _, segment := range held {
			if archived, err = a.store(ctx, segment, archived); err != nil {
				return err
			}
			if err := a.Disk().Remove(segment.Path); err != nil {
				return err
			}
		}
		if err := a.Disk().SyncDir(a.HeldDir()); err != nil {
			return err
		}
	}
}

// finishWith archives audit.log.1, if there is one, and expires what precedes it.
func (a *archiver) finishWith(ctx context.Context, rotated *logfiles.Segment, archived []*logfiles.Segment) (err error) {
	if rotated != nil && rotated.Size() > 0 {
		if archived, err = a.store(ctx, rotated, archived); err != nil {
			return err
		}
		id, _ := rotated.Fingerprint() // store has read it
		a.latest.Store(&id)
		archived = archived[:logfiles.IndexOf(archived, id)]
	}
	return a.expire(ctx, archived)
}

// store adds segment to the archive, unless it is there, and returns the archive's new list.
func (a *archiver) store(ctx context.Context, segment *logfiles.Segment, archived []*logfiles.Segment) ([]*logfiles.Segment, error) {
	id, err := segment.Fingerprint()
	if err != nil || logfiles.IndexOf(archived, id) >= 0 {
		return archived, err
	}
	info, err := segment.Stat()
	if err != nil {
		return nil, err
	}
	var stored *logfiles.Segment
	draft := filepath.Join(a.ArchiveDir, ".archiving.tmp")
	err = disk.Publish(a.Disk(), draft, disk.AccessOf(info), func(file io.Writer) (string, error) {
		found, err := a.compress(ctx, file, segment)
		if found.Latest.IsZero() {
			found.Earliest, found.Latest = info.ModTime(), info.ModTime()
		}
		stored = a.Archived(archived, id, found)
		return stored.Path, err
	})
	return append(archived, stored), err
}

func (a *archiver) compress(ctx context.Context, file io.Writer, segment *logfiles.Segment) (logfiles.Summary, error) {
	buffered := bufio.NewWriterSize(file, 32<<10)
	if a.zipper == nil {
		// Hashes and ids fill these lines, so harder work gains little.
		a.zipper, _ = gzip.NewWriterLevel(buffered, gzip.BestSpeed)
	}
	a.zipper.Reset(buffered)
	found, err := segment.Summarize(ctx, a.zipper)
	if err != nil {
		return found, err
	}
	return found, errors.Join(a.zipper.Close(), buffered.Flush())
}

// expire removes the oldest files for as long as all their lines are past ArchiveMaxAge.
func (a *archiver) expire(ctx context.Context, archived []*logfiles.Segment) error {
	if a.ArchiveMaxAge == 0 {
		return nil
	}
	cutoff := a.now().Add(-a.ArchiveMaxAge)
	for _, segment := range archived {
		if segment.Overlaps(cutoff, time.Time{}) {
			return nil
		}
		// The content decides, or renaming a file would get its removal signed.
		found, err := segment.Summarize(ctx, io.Discard)
		if err != nil {
			return err
		}
		if !found.Latest.Before(cutoff) {
			return fmt.Errorf("%s has newer lines than its name says, so it is kept", segment.Path)
		}
		if err := a.head.giveUp(found.LastSeq, func() error { return a.Disk().Remove(segment.Path) }); err != nil {
			return err
		}
	}
	return nil
}
