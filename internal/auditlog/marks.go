package auditlog

import (
	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

// findMarks returns what audit.log.1 and audit.log say precedes them.
// A file that says nothing is taken to begin where the next one does, or for audit.log, after tip.
func (r *recovery) findMarks(snapshot *logfiles.Snapshot, tip chain.Link) (rotated, current chain.Mark, err error) {
	if current, err = markBefore(snapshot.Opened(r.Path), r.signed, tip.Mark()); err == nil {
		rotated, err = markBefore(snapshot.Opened(r.RotatedPath()), r.signed, current)
	}
	return rotated, current, err
}

func markBefore(segment *logfiles.Segment, head chain.Head, next chain.Mark) (chain.Mark, error) {
	if segment == nil {
		return next, nil
	}
	mark := next
	var lastOld []byte
	err := segment.EachLine(0, func(line logfiles.Line) bool {
		if chain.SeqOf(line.Text) > 0 {
			mark = chain.Before(line.Text).Mark()
			return false
		}
		lastOld = append(lastOld[:0], line.Text...)
		return true
	})
	if place, isOld := head.PlaceOfLine(lastOld); isOld {
		// Two old files can end in the same line, and then this is the earlier one.
		mark = chain.Mark{Place: min(place, next.Place) - 1}
	}
	mark.Place = max(min(mark.Place, next.Place), head.Start-1)
	return mark, err
}

// leadsTo reports whether lines link from a mark that was read from disk to tip, so that it may be signed, and gives their size.
func (r *recovery) leadsTo(snapshot *logfiles.Snapshot, mark chain.Mark, tip chain.Link) (bytes int64, leads bool, err error) {
	end, err := r.readEnd(snapshot, mark.Link())
	return end.bytes, end.linked && (end.last == tip && (end.bytes > 0 || mark == tip.Mark()) || tip.Seq == 0 && mark == tip.Mark()), err
}

// markFiles gives a head that has none its marks.
func (r *recovery) markFiles(snapshot *logfiles.Snapshot) error {
	tip := r.signed.Newest
	end, err := r.readEnd(snapshot, tip)
	if err != nil {
		return err
	}
	if end.last.Seq > tip.Seq && end.linked && !r.signed.Stopped {
		tip = end.last // which reconcile will take up
	}
	rotated, current, err := r.findMarks(snapshot, tip)
	if err == nil && current.Place >= 1 && current != tip.Mark() {
		var leads bool
		if _, leads, err = r.leadsTo(snapshot, current, tip); !leads {
			current.Hash = chain.Hash{}
		}
	}
	r.signed.Rotated, r.signed.Current = rotated.Place, current
	return err
}

// alignMarks moves the marks up to the files, where logrotate has got ahead of them. The archive takes whole files,
// and its head must cover each. Since it keeps what the data folder lets go, this shortens no line's retention.
func (r *recovery) alignMarks(snapshot *logfiles.Snapshot) error {
	head := &r.signed
	rotated, current, err := r.findMarks(snapshot, head.Newest)
	if err != nil || head.Archiving && current.Place <= head.Current.Place {
		return err
	}
	if current.Place > head.Current.Place {
		// Only a rotation moves the mark, and not a cut: audit.log.1 must end there.
		var last []byte
		if file := snapshot.Opened(r.RotatedPath()); file != nil {
			last, _ = file.Last(record.IsObject) // findMarks has just read it
		}
		bytes, leads, err := r.leadsTo(snapshot, current, head.Newest)
		if !leads || err != nil || chain.LinkOf(last).Mark() != current {
			return err
		}
		head.Current, head.Bytes = current, bytes
	}
	// An archive that is switched on only now cannot have lines that were cut off before.
	if head.Archiving || rotated.Place < 1 || r.precedesRotated(snapshot, rotated) {
		head.Rotated = max(head.Rotated, min(rotated.Place, head.Current.Place))
	}
	return nil
}

// precedesRotated reports whether the file before audit.log.1 ends at a mark.
func (r *recovery) precedesRotated(snapshot *logfiles.Snapshot, mark chain.Mark) bool {
	segments, _ := snapshot.Segments() // what cannot be read is not there
	for _, segment := range segments {
		if segment.Path != r.Path && segment.Path != r.RotatedPath() {
			last, _ := segment.Last(record.IsObject)
			return chain.LinkOf(last).Mark() == mark
		}
	}
	return false
}
