package auditlog

import (
	"errors"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/disk"
)

// rotationRetryDelay spares each append the cost of a rotation that keeps failing.
const rotationRetryDelay = time.Second

// isDue reports whether the log must rotate before a line. written is what this controller has put into it,
// and not the file's size, or padding the file would push the history out.
func (w *writer) isDue(written int64, staged, line int) bool {
	if w.size+int64(staged) == 0 {
		return false
	}
	written += int64(staged)
	// With nothing written to a file that has content, a crash came between signing a rotation and doing it.
	return (written == 0 || written+int64(line) > w.MaxBytes) && !w.now().Before(w.rotationRetry)
}

// rotate renames audit.log to audit.log.1 and opens a new one. If the rename cannot be done,
// the old file stays in use and grows; only having no file to write to is an error.
func (w *writer) rotate() error {
	before, _ := w.head.Current() // the log is open
	err := w.head.Change(w.turn, w.moveAside)
	if err != nil {
		if w.rotationRetry.IsZero() {
			w.Logger.Warn("cannot rotate the audit log, so it grows past its limit; "+
				"mount its folder rather than the file, and keep that writable", "error", err)
		}
		w.rotationRetry = w.now().Add(rotationRetryDelay)
	} else {
		w.rotationRetry = time.Time{}
		w.Observer.Rotated()
		w.archiver.Wake()
	}
	if w.holdRotated(); w.file != nil {
		return nil
	}
	if err := w.open(); err != nil {
		return err
	}
	if err := w.adopt(w.tip.Seq); err != nil {
		return err
	}
	w.dropUnwanted(before.Start)
	return nil
}

func (w *writer) turn(head chain.Head) chain.Head {
	if head.Bytes == 0 {
		return head // it was signed before a crash
	}
	if head = head.Turn(head.Newest.Mark(), 0); !w.keepsRotated() {
		head = head.Release(head.Rotated)
	}
	return head
}

// keepsRotated reports whether the archive or a forwarder decides when a rotated file goes.
func (o *Options) keepsRotated() bool { return o.ArchiveDir != "" || o.Hold }

// moveAside does the rename, after seeing to the audit.log.1 that it replaces.
func (w *writer) moveAside(head chain.Head) error {
	outgoing, err := w.OpenSegment(w.RotatedPath())
	if err != nil {
		return err
	}
	heldPath, err := w.placeFor(outgoing, head)
	var dropped time.Time
	if outgoing != nil && !w.keepsRotated() {
		_, _ = outgoing.Last(func(line []byte) bool { // the time is only told
			if end, known := head.PlaceOfLine(line); known && !head.Wants(end) {
				dropped, _ = record.TimeOf(line)
			}
			return record.IsObject(line)
		})
	}
	if outgoing.Close(); err == nil {
		err = w.rename(heldPath)
	}
	if err == nil && !dropped.IsZero() && w.OnDrop != nil {
		w.OnDrop(dropped)
	}
	return err
}

// placeFor returns where in the held folder the outgoing file goes, or "" if it may be replaced.
func (w *writer) placeFor(outgoing *logfiles.Segment, head chain.Head) (string, error) {
	if outgoing == nil || outgoing.Size() == 0 {
		return "", nil
	}
	id, err := outgoing.Fingerprint()
	if err != nil || w.archiver.Has(id) {
		return "", err
	}
	held, err := w.Shelf(w.HeldDir())
	if err != nil {
		return "", err
	}
	if i := logfiles.IndexOf(held, id); i >= 0 {
		return held[i].Path, nil // in the place of its copy, which no reader has seen
	}
	// Held files go before this one does, or a crash would leave them behind a gap.
	if !w.keepsRotated() && len(held) == 0 {
		if end, known, err := endOf(outgoing, head); err != nil || !known || !head.Wants(end) {
			return "", err
		}
	}
	return w.HeldPath(held, id), disk.MakeDir(w.Disk(), w.HeldDir())
}

// endOf returns the place at which a file seems to end. That may keep it or drop it, but is never signed.
func endOf(segment *logfiles.Segment, head chain.Head) (end chain.Place, known bool, err error) {
	_, err = segment.Last(func(line []byte) bool {
		end, known = head.PlaceOfLine(line)
		known = known && end <= head.Newest.Mark().Place
		return known
	})
	return end, known, err
}

// rename moves audit.log.1 to heldPath, if that is set, and audit.log to audit.log.1.
func (w *writer) rename(heldPath string) error {
	w.releaseRotated() // Windows does not rename an open file
	if heldPath != "" {
		if err := w.renameInView(w.RotatedPath(), heldPath); err != nil {
			return err
		}
		if err := w.Disk().SyncDir(w.HeldDir()); err != nil {
			return errors.Join(err, w.renameInView(heldPath, w.RotatedPath()))
		}
	}
	w.takeBack() // or what stands in its place would be rotated
	w.closeFile()
	err := w.renameInView(w.Path, w.RotatedPath())
	if err != nil && heldPath != "" {
		return errors.Join(err, w.renameInView(heldPath, w.RotatedPath()))
	}
	return err
}

func (w *writer) renameInView(from, to string) error {
	w.view.Lock()
	defer w.view.Unlock()
	return w.Disk().Rename(from, to)
}
