package auditlog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/feed"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auditlog/retain"
	"ops-controller/internal/auditlog/signer"
	"ops-controller/internal/base/disk"
)

// partBytes is about the most that goes into one write of a long backlog.
const partBytes = 256 << 10

// pendingLine is a line that waits for its place in the chain.
type pendingLine struct {
	stamp string
	body  []byte
	// continues is set on all but the first line of a batch, which no sync should split needlessly.
	continues bool
	// written, if set, is closed once a queued line is on disk.
	written chan struct{}
}

// writer owns audit.log. Only the current leader uses it.
type writer struct {
	Options
	head     *signer.Keeper
	archiver *retain.Archiver
	feed     *feed.Feed

	// view is held to swap the files or change info and size, and by readers while they open the files.
	view sync.RWMutex
	info fs.FileInfo // nil when whatever is at the path may be taken over
	size int64       // the synced length

	file      disk.File
	rotated   *logfiles.Segment
	access    disk.Access
	tip       chain.Link
	recovered bool
	// tainted says that a failed write may have left bytes past size.
	tainted bool
	// repairs describes damage that was found but is not yet recorded.
	repairs []record.Entry
	// recent is the end of the file, kept for when another program truncates it.
	recent []byte
	buffer []byte

	rotationRetry time.Time
}

// write chains, writes and syncs lines, and returns how many of them are on disk.
func (w *writer) write(lines []pendingLine) (written int, err error) {
	staged, tip := w.buffer[:0], w.tip
	_, own := w.head.Progress()
	defer func() {
		if cap(staged) <= 4*partBytes {
			w.buffer = staged
		}
	}()
	for i, line := range lines {
		start, before := len(staged), tip
		staged, tip = chain.AppendLine(staged, line.stamp, line.body, tip)
		full := w.isDue(own, start, len(staged)-start)
		// A long backlog goes in parts, so that a disk with little room takes what it can.
		if !full && (start < partBytes || line.continues) {
			continue
		}
		if err := w.flush(staged[:start], before); err != nil {
			return written, err
		}
		written, staged = i, staged[:copy(staged, staged[start:])]
		if full {
			if err := w.rotate(); err != nil {
				return written, err
			}
		}
		_, own = w.head.Progress()
	}
	if err := w.flush(staged, tip); err != nil {
		return written, err
	}
	return len(lines), nil
}

// flush makes data, which ends with the line tip, durable and visible.
func (w *writer) flush(data []byte, tip chain.Link) error {
	if len(data) == 0 {
		return nil
	}
	_, err := w.file.Write(data)
	if err == nil {
		started := time.Now()
		err = w.file.Sync()
		w.Observer.Synced(time.Since(started))
	}
	if err != nil {
		w.tainted = true
		_ = w.rollBack() // if this fails too, prepare tries again before the next write
		return err
	}
	w.view.Lock()
	w.size += int64(len(data))
	w.head.Advance(tip, len(data))
	w.view.Unlock()
	w.tip = tip
	w.remember(data)
	w.feed.Publish(data)
	return nil
}

// rollBack cuts off what a failed write left, so that jq can read on and the lines can be written anew.
func (w *writer) rollBack() error {
	info, err := w.file.Stat()
	if err != nil {
		return err
	}
	if info.Size() > w.size {
		if err := w.file.Truncate(w.size); err != nil {
			return err
		}
	}
	if err := w.file.Sync(); err != nil {
		return err
	}
	w.tainted = false
	return nil
}

// prepare makes sure that the open file is the one at the path, just as the last write left it.
func (w *writer) prepare() error {
	if !w.recovered {
		return w.recover()
	}
	if w.info != nil {
		info, err := w.Disk().Stat(w.Path)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		same := err == nil && os.SameFile(info, w.info)
		if same && w.tainted && info.Size() >= w.size {
			return w.rollBack()
		}
		if same && info.Size() == w.size {
			// An edit can keep the size. The next line would be lost if it began in the middle of another.
			if isOpenEnded, err := lacksLineEnd(w.file, w.size); err != nil || !isOpenEnded {
				w.access = disk.AccessOf(info)
				return err
			}
		}
		if !w.takeBack() {
			w.noteInterference(info, same)
		}
	}
	if err := w.open(); err != nil {
		return err
	}
	return w.adopt(w.tip.Seq)
}

// open opens or creates audit.log and claims it.
func (w *writer) open() error {
	w.closeFile()
	const flags = os.O_RDWR | os.O_APPEND
	file, err := w.Disk().OpenFile(w.Path, flags, 0)
	if errors.Is(err, fs.ErrNotExist) {
		if err := disk.MakeDir(w.Disk(), w.Dir()); err != nil {
			return err
		}
		// logrotate may create the file at the same moment. If it comes second, see takeBack.
		if file, err = w.Disk().OpenFile(w.Path, flags|os.O_CREATE, w.access.Mode); err == nil {
			w.access.Apply(file)
		}
	}
	if err != nil {
		return err
	}
	w.file = file
	if err := file.Lock(); err != nil {
		return fmt.Errorf("%s is %w", w.Path, err)
	}
	return nil
}

// adopt takes the open file as it is, less a damaged tail after the line trustedSeq.
func (w *writer) adopt(trustedSeq uint64) error {
	info, err := w.file.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return fmt.Errorf("%s: %w", w.Path, logfiles.ErrNotAFile)
	}
	w.access = disk.AccessOf(info)
	size, err := w.mendTail(info.Size(), trustedSeq)
	if err != nil {
		return err
	}
	// A killed writer may have left lines, or the file's name, in the cache only.
	if size > 0 {
		if err := w.file.Sync(); err != nil {
			return err
		}
	}
	if err := w.Disk().SyncDir(w.Dir()); err != nil {
		return err
	}
	w.view.Lock()
	w.info, w.size = info, size
	w.view.Unlock()
	w.head.ShareAccess(w.access)
	return nil
}

func (w *writer) close() {
	w.closeFile()
	w.releaseRotated()
}

func (w *writer) closeFile() {
	if w.file != nil {
		_ = w.file.Close() // all that counts is synced
	}
	w.view.Lock()
	w.info, w.size = nil, 0
	w.view.Unlock()
	w.file, w.tainted, w.recent = nil, false, w.recent[:0]
}

// snapshot opens the history without the bytes that are not synced yet.
func (w *writer) snapshot() (*logfiles.Snapshot, error) {
	w.view.RLock()
	defer w.view.RUnlock()
	return w.SnapshotUpTo(w.info, w.size)
}
