package action

import (
	"context"
	"slices"
	"sync"

	"ops-controller/internal/base/step"
)

// locks lets changes to one resource run one at a time, in the order in which they came.
type locks struct {
	mu sync.Mutex
	// claims is the queue, oldest first. MaxInFlight keeps it short.
	claims []*claim
}

// claim is one action's place in the queue for some resources.
type claim struct {
	locks *locks
	keys  []string
	// ahead are the earlier claims on any of the keys. As all wait only for earlier ones, none can wait in a circle.
	ahead    []*claim
	released chan struct{}
}

func (l *locks) claim(keys []string) *claim {
	c := &claim{locks: l, keys: keys, released: make(chan struct{})}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, other := range l.claims {
		if other.hasAnyOf(keys) {
			c.ahead = append(c.ahead, other)
		}
	}
	l.claims = append(l.claims, c)
	return c
}

// areFree reports whether there are keys, and nobody has claimed one.
func (l *locks) areFree(keys []string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(keys) > 0 && !slices.ContainsFunc(l.claims, func(other *claim) bool { return other.hasAnyOf(keys) })
}

func (c *claim) hasAnyOf(keys []string) bool {
	return slices.ContainsFunc(keys, func(key string) bool { return slices.Contains(c.keys, key) })
}

// wait returns when it is the claim's turn. Any wait is a step, so that a slow action explains itself.
func (c *claim) wait(ctx context.Context, steps step.Recorder) error {
	ahead := c.ahead
	if c.ahead = nil; len(ahead) == 0 {
		return nil
	}
	return step.Run(steps, "wait for an earlier action", func(step.Step) (string, error) {
		for _, other := range ahead {
			select {
			case <-other.released:
			case <-ctx.Done():
				return "", context.Cause(ctx)
			}
		}
		return "", nil
	})
}

func (c *claim) release() {
	c.locks.mu.Lock()
	defer c.locks.mu.Unlock()
	c.locks.claims = slices.DeleteFunc(c.locks.claims, func(other *claim) bool { return other == c })
	close(c.released)
}
