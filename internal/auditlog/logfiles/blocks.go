package logfiles

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"slices"
	"sync"
)

const (
	// MaxReadableLine bounds the memory that one foreign line can take. Longer ones are passed over.
	MaxReadableLine = 8 << 20

	// A backward read starts small, for the usual page of 50, and grows to what the CPU's cache holds.
	firstBlockSize = 32 << 10
	blockSize      = 256 << 10
)

// Block is a run of whole lines. Its Data is valid until the next block is read.
type Block struct {
	Offset int64
	// Data is nil for a single line longer than MaxReadableLine.
	Data []byte
}

// Line is a stored line without its line end.
type Line struct {
	Offset int64
	// End is the offset of the next line.
	End  int64
	Text []byte
}

// Lines yields the block's lines in order, blank ones too.
func (b Block) Lines() iter.Seq[Line] {
	return func(yield func(Line) bool) {
		for start := 0; start < len(b.Data); {
			text, length := b.Data[start:], len(b.Data)-start
			if end := bytes.IndexByte(text, '\n'); end >= 0 {
				text, length = text[:end], end+1
				if end > 0 && text[end-1] == '\r' {
					text = text[:end-1]
				}
			}
			if !yield(Line{Offset: b.Offset + int64(start), End: b.Offset + int64(start+length), Text: text}) {
				return
			}
			start += length
		}
	}
}

// IsBlank reports whether the line has nothing on it.
func (l Line) IsBlank() bool {
	return len(l.Text) == 0 || l.Text[0] != '{' && len(bytes.Trim(l.Text, " \t\r")) == 0
}

// IsFinished reports whether the line has its line end.
func (l Line) IsFinished() bool { return l.End > l.Offset+int64(len(l.Text)) }

var blockBuffers = sync.Pool{New: func() any { return new([blockSize]byte) }}

// longLineTurn lets one read at a time outgrow a block, which is for a foreign line and takes up to 12 MiB.
// It is held until that read ends, so a visit must neither wait for long nor read another file.
var longLineTurn sync.Mutex

// outOfTurn is the mayGrow of a reader of which there is only one, and which may have to wait for a disk or a database.
func outOfTurn() bool { return true }

// readForward passes source to visit block by block, until visit returns false.
// offset is where source begins in its file. mayGrow, if set, stands in for longLineTurn, and can end the read.
func readForward(source io.Reader, offset int64, mayGrow func() bool, visit func(Block) bool) error {
	pooled := blockBuffers.Get().(*[blockSize]byte)
	defer blockBuffers.Put(pooled)
	buffer, filled, skipping := pooled[:firstBlockSize], 0, false
	for {
		n, err := readFull(source, buffer[filled:])
		filled += n
		atEnd := errors.Is(err, io.EOF)
		start, end := 0, bytes.LastIndexByte(buffer[:filled], '\n')+1
		if atEnd {
			end = filled
		}
		if skipping {
			if start = bytes.IndexByte(buffer[:filled], '\n') + 1; start == 0 {
				start, end = filled, filled
			} else {
				skipping = false
			}
		}
		if end > start && !visit(Block{Offset: offset + int64(start), Data: buffer[start:end]}) || atEnd {
			return nil
		}
		// The whole lines before an error come first, so that every reader of a damaged file gets the same ones.
		if err != nil {
			return err
		}
		if end == 0 && filled >= MaxReadableLine {
			if !visit(Block{Offset: offset}) {
				return nil
			}
			end, skipping = filled, true
		}
		offset += int64(end)
		filled = copy(buffer, buffer[end:filled])
		if len(buffer) < blockSize {
			buffer = pooled[:]
		} else if filled == len(buffer) {
			switch {
			case len(buffer) > blockSize:
			case mayGrow == nil:
				longLineTurn.Lock()
				defer longLineTurn.Unlock()
			case !mayGrow():
				return nil
			}
			buffer = slices.Grow(buffer, len(buffer))[:2*len(buffer)]
		}
	}
}

// readFull is io.ReadFull, but keeps a clean end apart from the ErrUnexpectedEOF of a cut gzip file.
func readFull(source io.Reader, buffer []byte) (filled int, err error) {
	for filled < len(buffer) && err == nil {
		var n int
		n, err = source.Read(buffer[filled:])
		filled += n
	}
	return filled, err
}

// ReadBackward passes the bytes before end to visit, the last block first, until visit returns false.
func ReadBackward(source io.ReaderAt, end int64, visit func(Block) bool) error {
	pooled := blockBuffers.Get().(*[blockSize]byte)
	defer blockBuffers.Put(pooled)
	buffer, skipping := pooled[:firstBlockSize], false
	for end > 0 {
		offset := max(end-int64(len(buffer)), 0)
		data := buffer[:end-offset]
		if _, err := source.ReadAt(data, offset); err != nil {
			return err
		}
		// The last byte may be the line's own end, so the search for its start leaves that out.
		boundary := bytes.IndexByte(data[:len(data)-1], '\n')
		switch {
		case skipping:
			boundary = bytes.LastIndexByte(data, '\n')
			end, skipping = offset+int64(boundary+1), boundary < 0 && offset > 0
			if !skipping && !visit(Block{Offset: end}) {
				return nil
			}
		case offset == 0 && len(data) >= MaxReadableLine && bytes.IndexByte(data, '\n') < 0:
			visit(Block{}) // as the forward reader has it, or one could serve what the other never checks
			return nil
		case offset == 0:
			visit(Block{Data: data})
			return nil
		case boundary >= 0:
			end = offset + int64(boundary+1)
			if !visit(Block{Offset: end, Data: data[boundary+1:]}) {
				return nil
			}
		case len(buffer) >= MaxReadableLine:
			end, skipping = offset, true
		case len(buffer) >= blockSize:
			if len(buffer) == blockSize {
				longLineTurn.Lock()
				defer longLineTurn.Unlock()
			}
			buffer = make([]byte, 2*len(buffer))
		}
		if len(buffer) < blockSize {
			buffer = pooled[:]
		}
	}
	return nil
}

// LinesBackward passes each line before end that is not blank to visit, the last one first.
func LinesBackward(source io.ReaderAt, end int64, visit func(Line) bool) error {
	return ReadBackward(source, end, func(block Block) bool {
		for _, line := range slices.Backward(slices.Collect(block.Lines())) {
			if !line.IsBlank() && !visit(line) {
				return false
			}
		}
		return true
	})
}
