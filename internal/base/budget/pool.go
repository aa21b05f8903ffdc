package budget

import (
	"context"
	"slices"
	"sync"
	"time"
)

// maxWaiting bounds what the waiting requests hold themselves. Past it, a request is refused at once.
const maxWaiting = 256

// pool is one share. Its last eighth is for small requests, and no owner gets over half of that,
// so that neither large requests nor one token can shut the others out.
type pool struct {
	size int64

	mu      sync.Mutex
	all     holding
	owners  map[string]holding
	waiting []*Grant
}

// holding is bytes, by the size of the requests that have them.
type holding struct{ small, large int64 }

func (h holding) plus(g *Grant, sign int64) holding {
	if g.isLarge() {
		h.large += sign * g.bytes
	} else {
		h.small += sign * g.bytes
	}
	return h
}

// Grant is room that was taken. A nil one is none.
type Grant struct {
	pool    *pool
	owner   string
	bytes   int64
	granted chan struct{}
}

func (g *Grant) isLarge() bool { return g.bytes > g.pool.size/32 }

// free is what is left before the last eighth.
func (p *pool) free() int64 { return p.size - p.size/8 - p.all.small - p.all.large }

// grant gives g its room, if there is enough.
func (p *pool) grant(g *Grant) bool {
	held, free := p.owners[g.owner], p.free()
	var fits bool
	switch {
	case !g.isLarge():
		fits = g.bytes <= free || g.bytes <= free+p.size/8 && held.small+g.bytes <= p.size/16
	case p.all.large == 0 && free >= p.size/2:
		// The largest run alone. They cannot wait for the small ones to end, as a stream never does.
		fits, g.bytes = true, min(g.bytes, free)
	default:
		fits = g.bytes <= free && (held.large == 0 || held.small+held.large+g.bytes <= p.size/2)
	}
	if fits {
		p.count(g, 1)
	}
	return fits
}

func (p *pool) count(g *Grant, sign int64) {
	p.all, p.owners[g.owner] = p.all.plus(g, sign), p.owners[g.owner].plus(g, sign)
}

func (p *pool) take(ctx context.Context, owner string, bytes int64) (*Grant, error) {
	g := &Grant{pool: p, owner: owner, bytes: bytes}
	p.mu.Lock()
	if p.grant(g) {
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
	p.count(g, -1)
	g.bytes = bytes
	p.count(g, 1)
	p.waiting = slices.DeleteFunc(p.waiting, func(next *Grant) bool {
		isGranted := p.grant(next)
		if isGranted {
			close(next.granted)
		}
		return isGranted
	})
}
