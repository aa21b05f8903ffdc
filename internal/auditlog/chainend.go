package auditlog

import (
	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
)

// chainEnd is what the history holds from a given link on.
type chainEnd struct {
	// last is the last chained line, if there is one.
	last chain.Link
	// linked says that every chained line after the link follows from it, and bytes is their size.
	linked bool
	bytes  int64
	// foreignLines says that lines without a seq follow last.
	foreignLines bool
}

// readEnd reads from the last line at or before a link's seq to the end of the history.
func (w *writer) readEnd(snapshot *logfiles.Snapshot, from chain.Link) (end chainEnd, err error) {
	segments, offset, err := w.findLine(snapshot, from.Seq)
	if err != nil {
		return end, err
	}
	end.linked = true
	expected := from
	visit := func(line logfiles.Line) bool {
		link := chain.LinkOf(line.Text)
		if end.foreignLines = link.Seq == 0; end.foreignLines {
			return true
		}
		if end.last = link; link.Seq > from.Seq || expected != from {
			end.linked = end.linked && chain.Before(line.Text) == expected
			expected, end.bytes = link, end.bytes+int64(len(line.Text))+1
		}
		return true
	}
	for i := len(segments) - 1; i >= 0; i, offset = i-1, 0 {
		if err := w.unlessShelved(segments[i], segments[i].EachLine(offset, visit)); err != nil {
			return end, err
		}
	}
	return end, nil
}

// findLine returns the files, newest first, back to one with a line at or before seq, and an offset in it at or before that line.
func (w *writer) findLine(snapshot *logfiles.Snapshot, seq uint64) (segments []*logfiles.Segment, offset int64, err error) {
	for age, found := 0, false; !found; age++ {
		segment, err := snapshot.Segment(age)
		if segment == nil {
			return segments, 0, w.unlessShelved(nil, err)
		}
		if segments = append(segments, segment); segment.ReadsBackward() {
			err = logfiles.LinesBackward(segment, segment.Size(), func(line logfiles.Line) bool {
				// An old log can be huge, so before the chain any line will do.
				if own := chain.SeqOf(line.Text); own <= seq && (own > 0 || seq == 0) {
					found, offset = true, line.Offset
				}
				return !found
			})
		} else {
			var first []byte
			first, err = segment.FirstChained()
			found = chain.SeqOf(first) <= seq
		}
		if err := w.unlessShelved(segment, err); err != nil {
			return nil, 0, err
		}
	}
	return segments, offset, nil
}

// unlessShelved forgives an error in the archive or the held folder, which must not stop the log. Verify reports it.
func (w *writer) unlessShelved(segment *logfiles.Segment, err error) error {
	if err != nil && (segment == nil || !segment.ReadsBackward()) {
		w.Logger.Warn("cannot read the older part of the audit history", "error", err)
		return nil
	}
	return err
}
