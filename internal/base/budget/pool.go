package budget

import (
	"context"
	"slices"
	"sync"
	"time"
)

// maxWaiting bounds what the waiting requests hold themselves. Past it, a request is refused at once.
const maxWaiting = 256

// pool is one share. Its last eighth is for small requests, and no owner gets all of it,
// so that neither large requests nor one token can shut the others out.
type pool struct {
	size int64

	mu      sync.Mutex
	used    int64
	owners  map[string]holding
	waiting []*Grant
}

type holding struct {
	bytes int64
	large int
}

// Grant is room that was taken. A nil one is none.
type Grant struct {
	pool    *pool
	owner   string
	bytes   int64
	isLarge bool
	granted chan struct{}
}

func (p *pool) most() int64 { return p.size - p.size/8 }

func (p *pool) fits(g *Grant) bool {
	held := p.owners[g.owner]
	if g.isLarge {
		return p.used+g.bytes <= p.most() && (held.large == 0 || held.bytes+g.bytes <= p.size/2)
	}
	return p.used+g.bytes <= p.size && (held.large > 0 || held.bytes+g.bytes <= p.most())
}

func (p *pool) add(g *Grant, bytes int64, large int) {
	held := p.owners[g.owner]
	if held.bytes, p.used = held.bytes+bytes, p.used+bytes; g.isLarge {
		held.large += large
	}
	p.owners[g.owner] = held
}

func (p *pool) take(ctx context.Context, owner string, bytes int64) (*Grant, error) {
	g := &Grant{pool: p, owner: owner, bytes: min(bytes, p.most()), isLarge: bytes > p.size/32}
	p.mu.Lock()
	if p.fits(g) {
		p.add(g, g.bytes, 1)
		p.mu.Unlock()
		return g, nil
	}
	if !p.hasRoomToWait(owner) {
		p.mu.Unlock()
		return nil, ErrBusy
	}
	g.granted, p.waiting = make(chan struct{}), append(p.waiting, g)
	p.mu.Unlock()

	timer := time.NewTimer(Patience)
	defer timer.Stop()
	select {
	case <-g.granted:
	case <-timer.C:
	case <-ctx.Done():
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.Index(p.waiting, g); i >= 0 {
		p.waiting = slices.Delete(p.waiting, i, i+1)
		return nil, ErrBusy
	}
	return g, nil
}

func (p *pool) hasRoomToWait(owner string) bool {
	own := 0
	for _, other := range p.waiting {
		if other.owner == owner {
			own++
		}
	}
	return len(p.waiting) < maxWaiting && own < maxWaiting-maxWaiting/8
}

// Release gives the room back. It may be called again.
func (g *Grant) Release() { g.Keep(0) }

// Keep gives back all but the given bytes.
func (g *Grant) Keep(bytes int64) {
	if g == nil {
		return
	}
	p := g.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	if bytes >= g.bytes {
		return
	}
	large := 0
	if bytes <= p.size/32 {
		large = -1
	}
	p.add(g, bytes-g.bytes, large)
	g.bytes, g.isLarge = bytes, g.isLarge && large == 0
	p.waiting = slices.DeleteFunc(p.waiting, func(next *Grant) bool {
		if !p.fits(next) {
			return false
		}
		p.add(next, next.bytes, 1)
		close(next.granted)
		return true
	})
}
