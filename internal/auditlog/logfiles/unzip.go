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

// chunk is a part of a stream, and the error that came after it, if any.
type chunk struct {
	data []byte
	err  error
}

// aheadReader gives what another goroutine has read.
type aheadReader struct {
	chunk
	filled <-chan chunk
}

func (r *aheadReader) Read(out []byte) (int, error) {
	if len(r.data) == 0 && r.err == nil {
		r.chunk = <-r.filled
	}
	n := copy(out, r.data)
	if r.data = r.data[n:]; len(r.data) > 0 {
		return n, nil
	}
	return n, r.err
}

// readAhead goes round the quarters of one buffer: one is being filled, two may wait, and one is being read.
func readAhead(source io.Reader, use func(io.Reader) error) error {
	const parts = 4
	buffer := blockBuffers.Get().(*[blockSize]byte)
	defer blockBuffers.Put(buffer)
	filled, done := make(chan chunk, parts-2), make(chan struct{})
	var reading sync.WaitGroup
	reading.Go(func() {
		for turn, err := 0, error(nil); err == nil; turn++ {
			part := buffer[turn%parts*blockSize/parts:][:blockSize/parts]
			var n int
			n, err = readFull(source, part)
			select {
			case filled <- chunk{part[:n], err}:
			case <-done:
				return
			}
		}
	})
	defer reading.Wait()
	defer close(done)
	return use(&aheadReader{filled: filled})
}
