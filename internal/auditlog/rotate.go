package auditlog

import (
	"errors"
	"time"

	"ops-controller/internal/base/disk"
)

// rotationRetryDelay spares each append the cost of a rotation that keeps failing.
const rotationRetryDelay = time.Second

// rotate renames audit.log to audit.log.1 and opens a new one. If the rename cannot be done,
// the old file stays in use and grows; only having no file to write to is an error.
func (w *writer) rotate() error {
	if err := w.moveAside(); err != nil {
		if w.rotationRetry.IsZero() {
			w.Logger.Warn("cannot rotate the audit log, so it grows past its limit; "+
				"mount its folder rather than the file, and keep that writable", "error", err)
		}
		w.rotationRetry = w.now().Add(rotationRetryDelay)
		if w.file != nil {
			return nil
		}
	} else {
		w.rotationRetry = time.Time{}
		w.Observer.Rotated()
		w.archiver.wake()
	}
	if err := w.open(); err != nil {
		return err
	}
	return w.adopt(w.tip.Seq)
}

// moveAside does the rename, after seeing to the audit.log.1 that it replaces.
func (w *writer) moveAside() error {
	outgoing, err := w.OpenSegment(w.RotatedPath())
	if err != nil {
		return err
	}
	if outgoing == nil {
		return w.rename("")
	}
	if w.ArchiveDir == "" && !w.Hold {
		// Asking audit.log for its first seq instead would also sign away lines cut from its start.
		last, err := outgoing.LastSeq()
		outgoing.Close()
		if err != nil {
			return err
		}
		return w.head.giveUp(last, func() error { return w.rename("") })
	}
	id, err := outgoing.Fingerprint()
	outgoing.Close()
	if err != nil {
		return err
	}
	if outgoing.Size() == 0 || w.archiver.has(id) {
		return w.rename("")
	}
	if err := disk.MakeDir(w.Disk(), w.HeldDir()); err != nil {
		return err
	}
	held, err := w.Shelf(w.HeldDir())
	if err != nil {
		return err
	}
	return w.rename(w.HeldPath(held, id))
}

// rename moves audit.log.1 to heldPath, if that is set, and audit.log to audit.log.1.
func (w *writer) rename(heldPath string) error {
	if heldPath != "" {
		if err := w.renameInView(w.RotatedPath(), heldPath); err != nil {
			return err
		}
		if err := w.Disk().SyncDir(w.HeldDir()); err != nil {
			return errors.Join(err, w.renameInView(heldPath, w.RotatedPath()))
		}
	}
	w.closeFile() // Windows does not rename an open file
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
