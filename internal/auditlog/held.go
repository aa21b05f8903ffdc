package auditlog

import (
	"io"
	"slices"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/retain"
	"ops-controller/internal/base/disk"
)

// holdRotated keeps audit.log.1 open, so that its lines can be saved if logrotate replaces it.
func (w *writer) holdRotated() {
	w.releaseRotated()
	w.rotated, _ = w.OpenSegment(w.RotatedPath()) // without it, such a loss is a break
}

func (w *writer) releaseRotated() {
	w.rotated.Close()
	w.rotated = nil
}

// keepCopy copies a rotated file into the held folder, unless it is safe already.
func (w *writer) keepCopy(segment *logfiles.Segment) error {
	if segment == nil || segment.Size() == 0 {
		return nil
	}
	id, err := segment.Fingerprint()
	if err != nil || w.archiver.Has(id) {
		return err
	}
	held, err := w.Shelf(w.HeldDir())
	if err != nil || logfiles.IndexOf(held, id) >= 0 {
		return err
	}
	if err := disk.MakeDir(w.Disk(), w.HeldDir()); err != nil {
		return err
	}
	return segment.Read(0, func(content io.Reader) error {
		return disk.Fill(w.Disk(), w.HeldPath(held, id), w.access, content)
	})
}

// dropUnwanted removes the held files that the head has let go, where neither an archive nor a forwarder will.
func (w *writer) dropUnwanted(formerStart chain.Place) {
	if w.keepsRotated() {
		return
	}
	head, _ := w.head.Current() // the log is open
	held, err := w.Shelf(w.HeldDir())
	if err == nil {
		held, err = unwanted(held, head, formerStart)
	}
	if err == nil {
		err = retain.RemoveInOrder(w.Disk(), held)
	}
	if err != nil {
		w.Logger.Warn("cannot remove the files that have left the audit history", "folder", w.HeldDir(), "error", err)
	}
}

// unwanted picks the files from next on that the head does not want, and those that lead up to them.
// One behind a gap is not retention's, and stays for verify to report.
func unwanted(held []*logfiles.Segment, head chain.Head, next chain.Place) (picked []*logfiles.Segment, err error) {
	for _, segment := range slices.Backward(held) {
		end, known, err := endOf(segment, head)
		if err != nil {
			return nil, err
		}
		if !known || head.Wants(end) || end+1 < next {
			continue
		}
		first, err := segment.FirstChained()
		if err != nil {
			return nil, err
		}
		picked, next = append(picked, segment), min(next, end, chain.PlaceOf(chain.SeqOf(first)))
	}
	slices.Reverse(picked)
	return picked, nil
}
