package retain

import (
	"bufio"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/disk"
)

const (
	archiveRetryDelay = 5 * time.Second
	expiryInterval    = time.Hour
)

// ArchiveOptions configures an Archiver.
type ArchiveOptions struct {
	Key *chain.Key
	// MaxAge of 0 keeps archived files for ever.
	MaxAge     time.Duration
	OnFailure  func()
	NoteRepair func(cause, detail string)
}

// Archiver gzips rotated files into the archive, oldest first, away from the path of appends.
type Archiver struct {
	*History
	ArchiveOptions
	wakeups chan struct{}
	// latest is the last audit.log.1 known to be safe in the archive.
	latest atomic.Pointer[logfiles.Fingerprint]
	// headText is what the archive's head was last made to say.
	headText string
	// zipper is kept, as it takes a megabyte to make.
	zipper *gzip.Writer
}

// NewArchiver returns one that does nothing until Run or Sweep.
func NewArchiver(history *History, options ArchiveOptions) *Archiver {
	return &Archiver{History: history, ArchiveOptions: options, wakeups: make(chan struct{}, 1)}
}

// Doubt has the archived copy of audit.log.1 compared with it again.
func (a *Archiver) Doubt() { a.latest.Store(nil) }

// Wake tells Run that a file may wait.
func (a *Archiver) Wake() {
	select {
	case a.wakeups <- struct{}{}:
	default:
	}
}

// Has reports whether a file may be replaced because the archive holds it.
func (a *Archiver) Has(id logfiles.Fingerprint) bool {
	latest := a.latest.Load()
	return latest != nil && *latest == id
}

// Run sweeps until ctx ends.
func (a *Archiver) Run(ctx context.Context) {
	for failing := false; ; {
		err := a.Sweep(ctx)
		if ctx.Err() != nil {
			return
		}
		delay, wakeups := min(cmp.Or(a.MaxAge, expiryInterval), expiryInterval), a.wakeups
		if err != nil {
			if !failing {
				a.Logger.Warn("cannot write the audit archive; rotated files wait in "+a.HeldDir(), "error", err)
			}
			a.OnFailure()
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

// Sweep archives all that waits, and removes what has expired.
func (a *Archiver) Sweep(ctx context.Context) error {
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
		if err == nil {
			err = a.signArchive() // which then covers every file that was just found
		}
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

// signArchive leaves a head in the archive that says what it must hold.
func (a *Archiver) signArchive() error {
	head, err := a.Head.Save()
	if head = head.OfArchive(); err != nil || head.Newest.Seq == 0 {
		return err
	}
	path, text := a.ArchiveHeadPath(head.Newest.Seq), head.Text()
	paths, err := a.ArchiveHeadPaths()
	if err != nil || text == a.headText && slices.Equal(paths, []string{path}) {
		return err
	}
	err = disk.Publish(a.Disk(), a.draftPath(), a.Head.SharedAccess(), func(file io.Writer) (string, error) {
		_, err := file.Write(a.Key.SignForArchive(head))
		return path, err
	})
	if err != nil {
		return err
	}
	a.headText = text
	for _, older := range paths {
		if older != path {
			_ = a.Disk().Remove(older) // one that stays does no harm
		}
	}
	return nil
}

func (a *Archiver) draftPath() string { return filepath.Join(a.ArchiveDir, ".archiving.tmp") }

// finishWith archives audit.log.1, if there is one, and expires what precedes it.
func (a *Archiver) finishWith(ctx context.Context, rotated *logfiles.Segment, archived []*logfiles.Segment) (err error) {
	if rotated != nil && rotated.Size() > 0 {
		if archived, err = a.store(ctx, rotated, archived); err != nil {
			return err
		}
		id, _ := rotated.Fingerprint() // store has read it
		a.latest.Store(&id)
		twin := logfiles.IndexOf(archived, id)
		named, _ := archived[twin].Named()
		// This only ever lets a second copy go, so a wrong seq can cause a break but cannot hide one.
		a.Head.Update(func(h *chain.Head) { h.Archived = max(h.Archived, min(chain.PlaceOf(named.LastSeq), h.Current.Place)) })
		archived = archived[:twin]
	}
	return a.expire(ctx, archived)
}

// store adds segment to the archive, unless it is there, and returns the archive's new list.
func (a *Archiver) store(ctx context.Context, segment *logfiles.Segment, archived []*logfiles.Segment) ([]*logfiles.Segment, error) {
	id, err := segment.Fingerprint()
	if err != nil {
		return nil, err
	}
	if i := logfiles.IndexOf(archived, id); i >= 0 {
		if a.Has(id) {
			return archived, nil
		}
		isKept, err := a.keepIfCopy(archived[i], segment)
		if isKept || err != nil {
			return archived, err
		}
		archived = slices.Delete(archived, i, i+1)
	}
	info, err := segment.Stat()
	if err != nil {
		return nil, err
	}
	var stored *logfiles.Segment
	err = disk.Publish(a.Disk(), a.draftPath(), disk.AccessOf(info), func(file io.Writer) (string, error) {
		found, err := a.compress(ctx, file, segment)
		if found.Latest.IsZero() {
			found.Earliest, found.Latest = info.ModTime(), info.ModTime()
		}
		stored = a.Archived(archived, id, found)
		return stored.Path, err
	})
	return append(archived, stored), err
}

// keepIfCopy sets aside a file that has the name of original's copy but not its lines, so that a true one can be made.
func (a *Archiver) keepIfCopy(named, original *logfiles.Segment) (isKept bool, err error) {
	want, err := original.Digest()
	if err != nil {
		return false, err
	}
	switch got, err := named.Digest(); {
	case logfiles.IsDamage(err):
	case err != nil || got == want:
		return err == nil, err
	default:
		// Either of the two may be the one that was changed. Unless the links tell, that is left to verify.
		if isSound, err := original.IsOneRun(); !isSound || err != nil {
			return err == nil, err
		}
	}
	for _, path := range named.Paths() {
		if err := a.Disk().Rename(path, path+".damaged"); err != nil {
			return false, err
		}
	}
	a.NoteRepair(record.CauseArchiveCopy, "the archived copy of a file was damaged, and is made anew: "+filepath.Base(named.Path))
	return false, nil
}

func (a *Archiver) compress(ctx context.Context, file io.Writer, segment *logfiles.Segment) (logfiles.Summary, error) {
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

// expire removes the oldest files for as long as all their lines are past MaxAge.
func (a *Archiver) expire(ctx context.Context, archived []*logfiles.Segment) error {
	if a.MaxAge == 0 {
		return nil
	}
	cutoff := a.Now().Add(-a.MaxAge)
	head, _ := a.Head.Current() // signArchive has found the log open
	expired, through := 0, chain.Place(0)
	for _, segment := range archived {
		if segment.Overlaps(cutoff, time.Time{}) {
			break
		}
		// Neither a name nor a line is believed by itself, or forging one would get a removal signed.
		found, proven := a.prove(ctx, segment)
		if !proven || !found.latest.Before(cutoff) || found.through > head.Rotated {
			break
		}
		expired, through = expired+1, found.through
	}
	if expired == 0 {
		return nil
	}
	if err := a.Head.Change(func(h chain.Head) chain.Head { return h.Expire(through) }, nil); err != nil {
		return err
	}
	if err := a.signArchive(); err != nil {
		return err
	}
	return RemoveInOrder(a.Disk(), archived[:expired])
}
