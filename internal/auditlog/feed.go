package auditlog

import (
	"context"
	"errors"
	"slices"
	"sync"

	"ops-controller/internal/auditlog/logfiles"
)

// maxFollowerLag is how many bytes a follower may fall behind before it is dropped.
const maxFollowerLag = 4 << 20

// ErrTooSlow means that a follower fell too far behind. It can resume from a snapshot.
var ErrTooSlow = errors.New("the reader fell too far behind the audit log")

// feed hands synced lines to followers, and never waits for one.
type feed struct {
	mu        sync.Mutex
	followers map[*Follower]struct{}
	closed    bool
}

// Follower receives every line written after Log.Follow, however often the log rotates.
type Follower struct {
	feed  *feed
	ready chan struct{}

	// Guarded by feed.mu.
	blocks []logfiles.Block
	lag    int
	err    error
}

// Follow starts a follower, which must be closed.
func (l *Log) Follow() *Follower {
	f := l.writer.feed
	follower := &Follower{feed: f, ready: make(chan struct{}, 1)}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.followers[follower] = struct{}{}
	if f.closed {
		follower.end(ErrClosed)
	}
	return follower
}

func (f *feed) publish(data []byte) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.followers) == 0 {
		return
	}
	block := logfiles.Block{Data: slices.Clone(data)}
	for follower := range f.followers {
		if follower.lag > maxFollowerLag {
			follower.blocks = nil
			follower.end(ErrTooSlow)
			continue
		}
		follower.blocks, follower.lag = append(follower.blocks, block), follower.lag+len(data)
		follower.signal()
	}
}

func (f *feed) close() {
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
		blocks, err := f.blocks, f.err
		f.blocks, f.lag = nil, 0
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

// Close stops the follower.
func (f *Follower) Close() {
	f.feed.mu.Lock()
	defer f.feed.mu.Unlock()
	f.end(ErrClosed)
}
