package logfiles

import (
	"crypto/sha256"
	"slices"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
)

// FirstSeq returns the seq of the segment's first chained line, or 0.
func (s *Segment) FirstSeq() (seq uint64, err error) {
	err = s.Forward(0, SegmentEnd, func(block Block) bool {
		for line := range block.Lines() {
			if seq = chain.SeqOf(line.Text); seq != 0 {
				return false
			}
		}
		return true
	})
	return seq, err
}

// LastLink returns an open segment's last line as a link, which is zero if it has no line.
func (s *Segment) LastLink() (link chain.Link, err error) {
	err = LinesBackward(s.file, s.size, func(line Line) bool {
		link = chain.Link{Seq: chain.SeqOf(line.Text), Hash: sha256.Sum256(line.Text)}
		return false
	})
	return link, s.readError(err)
}

// LastSeq returns the seq of an open segment's last entry, or 0 if that is outside the chain.
func (s *Segment) LastSeq() (seq uint64, err error) {
	err = LinesBackward(s.file, s.size, func(line Line) bool {
		seq = chain.SeqOf(line.Text)
		return seq == 0 && !record.IsObject(line.Text)
	})
	return seq, s.readError(err)
}

// FirstSeq returns the seq of the oldest chained line in the history, or 0.
func (s *Snapshot) FirstSeq() (uint64, error) {
	segments, err := s.Segments()
	if err != nil {
		return 0, err
	}
	for _, segment := range slices.Backward(segments) {
		if seq, err := segment.FirstSeq(); seq != 0 || err != nil {
			return seq, err
		}
	}
	return 0, nil
}
