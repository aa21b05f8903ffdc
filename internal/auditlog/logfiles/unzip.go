package logfiles

import (
	"bufio"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"
)

// inflater is kept, as a search goes through many files.
type inflater struct {
	stored *bufio.Reader
	plain  gzip.Reader
}

var inflaters = sync.Pool{New: func() any { return &inflater{stored: bufio.NewReaderSize(nil, firstBlockSize)} }}

func unzip(file io.ReaderAt, use func(io.Reader) error) error {
	z := inflaters.Get().(*inflater)
	defer inflaters.Put(z)
	z.stored.Reset(io.NewSectionReader(file, 0, SegmentEnd))
	if err := z.plain.Reset(z.stored); err != nil {
		return err
	}
	return use(&z.plain)
}

// Unzip is Scan for an archived file that Pin has opened.
func (s *Segment) Unzip(mayGrow func() bool, visit func(Block) bool) error {
	return s.readError(unzip(s.file, func(content io.Reader) error { return readForward(content, 0, mayGrow, visit) }))
}
