// Package feed hands synced lines to followers, and never waits for one.
package feed

import (
	"bytes"
	"context"
	"errors"
	"sync"

	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

const (
	// MaxLag is how many bytes a follower may fall behind before it is dropped. Followers share those.
	MaxLag = 4 << 20
	// FollowerBytes is what one holds by itself, when it stalls over the lines that it has been given.
	FollowerBytes = record.MaxLineBytes
)

// ErrTooSlow means that a follower fell too far behind. It can resume from a snapshot.
var ErrTooSlow = errors.New("the reader fell too far behind the audit log")

// ErrClosed means that the log has been closed.
var ErrClosed = errors.New("the audit log is closed")

// Feed is safe for concurrent use, and its zero value is ready.
type Feed struct {
	mu        sync.Mutex
	followers map[*Follower]struct{}
	closed    bool
}

// Follower receives every line written after Follow, however often the log rotates.
type Follower struct {
	feed  *Feed
	ready chan struct{}

	// Guarded by feed.mu.
	blocks []logfiles.Block
	lag    int
	err    error
}

// Follow starts a follower, which must be closed.
func (f *Feed) Follow() *Follower {
	follower := &Follower{feed: f, ready: make(chan struct{}, 1)}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.followers == nil {
		f.followers = map[*Follower]struct{}{}
	}
	f.followers[follower] = struct{}{}
	if f.closed {
		follower.end(ErrClosed)
	}
	return follower
}

// Publish passes on whole lines.
func (f *Feed) Publish(data []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.followers) == 0 {
		return
	}
	var blocks []logfiles.Block
	for rest := data; len(rest) > 0; {
		end := bytes.LastIndexByte(rest[:min(len(rest), FollowerBytes)], '\n') + 1 // no line is longer
		blocks, rest = append(blocks, logfiles.Block{Data: bytes.Clone(rest[:end])}), rest[end:]
	}
	for follower := range f.followers {
		if follower.lag > MaxLag {
			follower.blocks = nil
			follower.end(ErrTooSlow)
			continue
		}
		follower.blocks, follower.lag = append(follower.blocks, blocks...), follower.lag+len(data)
		follower.signal()
	}
}

// Close ends every follower.
func (f *Feed) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	for follower := range f.followers {
		follower.end(ErrClosed)
	}
}

func (f *Follower) end(err error) {
	f.err = err
	delete(f.feed.followers, f)
	f.signal()
}

func (f *Follower) signal() {
	select {
	case f.ready <- struct{}{}:
	default:
	}
}

// Next waits for lines. The blocks are shared with other followers, and their offsets mean nothing.
func (f *Follower) Next(ctx context.Context) ([]logfiles.Block, error) {
	for {
		f.feed.mu.Lock()
		blocks, err := f.take(), f.err
		f.feed.mu.Unlock()
		if len(blocks) > 0 {
			return blocks, nil
		}
		if err != nil {
			return nil, err
		}
		select {
		case <-f.ready:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// take leaves the rest in the queue, where it is dropped if the follower stalls.
func (f *Follower) take() (blocks []logfiles.Block) {
	for size := 0; len(f.blocks) > 0 && size+len(f.blocks[0].Data) <= FollowerBytes; f.blocks = f.blocks[1:] {
		size, f.lag = size+len(f.blocks[0].Data), f.lag-len(f.blocks[0].Data)
		blocks, f.blocks[0] = append(blocks, f.blocks[0]), logfiles.Block{}
	}
	return blocks
}

// Close stops the follower.
func (f *Follower) Close() {
	f.feed.mu.Lock()
	defer f.feed.mu.Unlock()
	f.end(ErrClosed)
}
