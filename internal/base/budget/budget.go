// Package budget bounds the memory that requests hold together. A request takes room before it uses it,
// waits briefly if there is none, and is then refused.
//
// It takes from the shares in the order in which they are declared, so no two requests can wait for each other.
package budget

import (
	"context"
	"math"
	"sync"
	"time"

	"ops-controller/internal/base/problem"
)

// Share names one part of the budget.
type Share int

const (
	// Actions has a place for each small action.
	Actions Share = iota
	// Requests has one for every other request.
	Requests
	// Bodies has them as they arrive, which can be slow.
	Bodies
	// Work has what bodies expand to, pages, and the buffers of a search.
	Work
	shareCount
)

const (
	// Patience is how long a request waits for room.
	Patience = 3 * time.Second
	// Included is what a request may use on its place alone.
	Included = 8 << 10
)

// ErrBusy means that no room came free in time.
var ErrBusy = problem.New(problem.Busy, "The controller has no memory free for this request; try again shortly, or send fewer at a time")

// Sizes gives each share's bytes.
type Sizes [shareCount]int64

// Budget is safe for concurrent use.
type Budget struct{ pools [shareCount]*pool }

// New returns a budget with nothing taken.
func New(sizes Sizes) *Budget {
	b := &Budget{}
	for share, size := range sizes {
		b.pools[share] = &pool{size: size, owners: map[string]holding{}}
	}
	return b
}

type account struct {
	budget *Budget
	owner  string

	mu     sync.Mutex
	grants []*Grant
}

type accountKey struct{}

// Open returns a context in which [Take] draws on the budget in the owner's name, and the function that gives all of it back.
func (b *Budget) Open(ctx context.Context, owner string) (_ context.Context, closeAccount func()) {
	a := &account{budget: b, owner: owner}
	return context.WithValue(ctx, accountKey{}, a), func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		for _, grant := range a.grants {
			grant.Release()
		}
		a.grants = nil
	}
}

// Part is Open for a part of a long request, whose room is given back when that part is done.
func Part(ctx context.Context) (_ context.Context, done func()) {
	if a, has := ctx.Value(accountKey{}).(*account); has {
		return a.budget.Open(ctx, a.owner)
	}
	return ctx, func() {}
}

// Without returns a context that has no account.
func Without(ctx context.Context) context.Context { return context.WithValue(ctx, accountKey{}, nil) }

// Take returns room that lasts until it is released or its account is closed. Outside an account, as in a command, there is no limit.
func Take(ctx context.Context, share Share, bytes int64) (*Grant, error) {
	a, has := ctx.Value(accountKey{}).(*account)
	if !has || bytes <= Included {
		return nil, nil
	}
	grant, err := a.budget.pools[share].take(ctx, a.owner, bytes)
	if err == nil {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.grants = append(a.grants, grant)
	}
	return grant, err
}

// Free returns how much of a share a large request could take just now, for work that can be cut to fit.
func Free(ctx context.Context, share Share) int64 {
	a, has := ctx.Value(accountKey{}).(*account)
	if !has {
		return math.MaxInt64
	}
	p := a.budget.pools[share]
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.free()
}

// ShareForWork is Work, but Actions for a request that has its place there, as it must not depend on other load.
func ShareForWork(ctx context.Context) Share {
	if a, has := ctx.Value(accountKey{}).(*account); has {
		a.mu.Lock()
		defer a.mu.Unlock()
		if len(a.grants) > 0 && a.grants[0].pool == a.budget.pools[Actions] {
			return Actions
		}
	}
	return Work
}
