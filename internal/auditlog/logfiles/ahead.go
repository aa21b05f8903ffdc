package logfiles

import (
	"errors"
	"io"
	"runtime"
	"sync"
)

const (
	chunkSize = 64 << 10
	// ownChunks lets each reader get on by itself: one is being filled, one waits, and one is being read.
	ownChunks = 3
)

// spareChunks is shared by all readers, so however far they get ahead, that has one bound: 6 MiB.
var spareChunks = make(chan struct{}, 96)

var chunkBuffers = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// chunk is a part of a file's content, which holds a place in room until it is released.
type chunk struct {
	unread []byte
	buffer *[chunkSize]byte
	room   chan struct{}
}

func (c *chunk) release() {
	if c.buffer != nil {
		chunkBuffers.Put(c.buffer)
		<-c.room
	}
	*c = chunk{}
}

// Ahead is a segment that another core unzips before its reader gets there. It is scanned once, and must be closed.
type Ahead struct {
	segment *Segment
	current chunk
	// filled is nil for a plain file, which is read when its turn comes. err is set before it is closed.
	filled    chan chunk
	err       error
	own, done chan struct{}
}

// Ahead begins to unzip the segment.
func (s *Segment) Ahead() *Ahead {
	a := &Ahead{segment: s}
	if s.compressed {
		a.filled, a.own, a.done = make(chan chunk, ownChunks+cap(spareChunks)), make(chan struct{}, ownChunks), make(chan struct{})
		go func() {
			defer close(a.filled)
			a.err = s.Read(0, a.fill)
		}()
	}
	return a
}

func (a *Ahead) fill(content io.Reader) error {
	for {
		room := a.awaitRoom()
		if room == nil {
			return nil
		}
		buffer := chunkBuffers.Get().(*[chunkSize]byte)
		n, err := readFull(content, buffer[:])
		a.filled <- chunk{unread: buffer[:n], buffer: buffer, room: room}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		runtime.Gosched() // appends come first
	}
}

// awaitRoom returns nil once the reader has left.
func (a *Ahead) awaitRoom() chan struct{} {
	select {
	case <-a.done:
		return nil
	default:
	}
	select {
	case a.own <- struct{}{}:
		return a.own
	case spareChunks <- struct{}{}:
		return spareChunks
	case <-a.done:
		return nil
	}
}

// errBrokenOff stands in for the cause, which may itself be an EOF, as that of an empty file is.
var errBrokenOff = errors.New("broken off")

// Read is for Scan.
func (a *Ahead) Read(out []byte) (int, error) {
	if len(a.current.unread) == 0 {
		a.current.release()
		var isOpen bool
		if a.current, isOpen = <-a.filled; !isOpen && a.err != nil {
			return 0, errBrokenOff
		} else if !isOpen {
			return 0, io.EOF
		}
	}
	n := copy(out, a.current.unread)
	a.current.unread = a.current.unread[n:]
	return n, nil
}

// Scan is the segment's Scan, from its start to its end.
func (a *Ahead) Scan(visit func(Block) bool) error {
	if a.filled == nil {
		return a.segment.Scan(0, SegmentEnd, visit)
	}
	if readForward(a, 0, nil, visit) != nil {
		return a.err
	}
	return nil
}

// Close ends the unzipping. a may be nil.
func (a *Ahead) Close() {
	if a == nil || a.filled == nil {
		return
	}
	close(a.done)
	a.current.release()
	for left := range a.filled {
		left.release()
	}
}
