package logfiles

import (
	"bytes"
	"crypto/sha256"
	"io"

	"ops-controller/internal/auditlog/chain"
)

// FirstChained returns a copy of the segment's first line that has a seq, or nil.
func (s *Segment) FirstChained() (first []byte, err error) {
	err = s.EachLine(0, func(line Line) bool {
		if chain.SeqOf(line.Text) != 0 {
			first = bytes.Clone(line.Text)
		}
		return first == nil
	})
	return first, err
}

// Last returns a copy of the segment's last line that is wanted, or nil.
func (s *Segment) Last(wanted func(line []byte) bool) (last []byte, err error) {
	file, size := s.file, s.size
	if s.compressed {
		err = s.EachLine(0, func(line Line) bool {
			if wanted(line.Text) {
				last = append(last[:0], line.Text...)
			}
			return true
		})
		return last, err
	}
	if file == nil {
		opened, err := s.layout.OpenSegment(s.Path)
		if opened == nil {
			return nil, err
		}
		defer opened.Close()
		file, size = opened.file, opened.size
	}
	err = LinesBackward(file, size, func(line Line) bool {
		if wanted(line.Text) {
			last = bytes.Clone(line.Text)
		}
		return last == nil
	})
	return last, s.readError(err)
}

// EachLine passes each line from start on that is not blank to visit, until visit returns false.
func (s *Segment) EachLine(start int64, visit func(Line) bool) error {
	return s.Forward(start, SegmentEnd, func(block Block) bool {
		for line := range block.Lines() {
			if !line.IsBlank() && !visit(line) {
				return false
			}
		}
		return true
	})
}

// Digest hashes all the segment's plain bytes.
func (s *Segment) Digest() (chain.Hash, error) {
	hasher := sha256.New()
	err := s.Read(0, func(content io.Reader) error {
		_, err := io.Copy(hasher, content)
		return err
	})
	return chain.Hash(hasher.Sum(nil)), err
}

// IsOneRun reports whether the segment has only chained lines, each of which follows the one before.
func (s *Segment) IsOneRun() (isOne bool, err error) {
	var last chain.Link
	err = s.EachLine(0, func(line Line) bool {
		link := chain.LinkOf(line.Text)
		isOne, last = link.Seq > 0 && (last.Seq == 0 || chain.Before(line.Text) == last), link
		return isOne
	})
	return isOne, err
}
