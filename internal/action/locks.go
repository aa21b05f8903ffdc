package action

import (
	"context"
	"slices"
	"sync"

	"ops-controller/internal/base/problem"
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
	// isHeld says that its turn has come. wants has the further keys that it then waits for.
	isHeld bool
	wants  []string
	// isDownload says that it touches no container, and so is not waited for by one that extends.
	isDownload bool
	released   chan struct{}
}

func (l *locks) claim(keys []string, isDownload bool) *claim {
	c := &claim{locks: l, keys: keys, isDownload: isDownload, released: make(chan struct{})}
	l.mu.Lock()
	defer l.mu.Unlock()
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

// wait returns when it is the claim's turn. It waits only for earlier claims and held ones, so none can wait in a circle.
func (c *claim) wait(ctx context.Context, steps step.Recorder) error {
	_, err := c.await(ctx, steps, func() (*claim, error) {
		place := slices.Index(c.locks.claims, c)
		for i, other := range slices.Backward(c.locks.claims) {
			if other != c && (i < place || other.isHeld) && other.hasAnyOf(c.keys) {
				return other, nil
			}
		}
		c.isHeld = true
		return nil, nil
	})
	return err
}

// extend adds keys to a held claim, ahead of those in the queue, which may be waiting for this one.
func (c *claim) extend(ctx context.Context, keys []string, steps step.Recorder) (hasWaited bool, err error) {
	return c.await(ctx, steps, func() (*claim, error) {
		c.wants = nil
		for _, other := range c.locks.claims {
			if other == c || !other.isHeld || other.isDownload || !other.hasAnyOf(keys) {
				continue
			}
			if c.hasAnyOf(other.wants) {
				return nil, problem.New(problem.Conflict, "Another action waits for this service, and this one for that; try again when it has ended")
			}
			c.wants = keys
			return other, nil
		}
		c.keys = append(slices.Clip(c.keys), keys...)
		return nil, nil
	})
}

// await waits until try, which runs under the lock, finds nothing in the way. Any wait is a step, so that a slow action explains itself.
func (c *claim) await(ctx context.Context, steps step.Recorder, try func() (*claim, error)) (hasWaited bool, err error) {
	locked := func() (*claim, error) {
		c.locks.mu.Lock()
		defer c.locks.mu.Unlock()
		return try()
	}
	other, err := locked()
	if other == nil {
		return false, err
	}
	return true, step.Run(steps, "wait for an earlier action", func(step.Step) (string, error) {
		for ; other != nil; other, err = locked() {
			select {
			case <-other.released:
			case <-ctx.Done():
				return "", context.Cause(ctx)
			}
		}
		return "", err
	})
}

func (c *claim) release() {
	c.locks.mu.Lock()
	defer c.locks.mu.Unlock()
	c.locks.claims = slices.DeleteFunc(c.locks.claims, func(other *claim) bool { return other == c })
	close(c.released)
}
