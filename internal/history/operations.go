package history

import (
	"context"
	"crypto/sha256"
	"errors"
	"time"

	"ops-controller/internal/auth"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/operation"
)

// progressInterval merges a download's many small steps of progress.
const progressInterval = 100 * time.Millisecond

// Operations returns one page of operations.
func (h History) Operations(ctx context.Context, caller auth.Caller, filter operation.Filter) (operation.Page, error) {
	caller, err := reader(caller)
	if err != nil {
		return operation.Page{}, err
	}
	if !caller.May(auth.ReadAll) {
		filter.Principal = caller.Name
	}
	filter.Within = scopeOf(caller)
	return h.Store.List(ctx, filter)
}

// NoOperation is the answer for one that is not there, and just so for one that the caller may not see.
func NoOperation(id string) error {
	return problem.New(problem.NotFound, "No operation %.80s; it may be older than OPS_RETENTION, but its audit line is kept", id)
}

// Operation returns one operation.
func (h History) Operation(ctx context.Context, caller auth.Caller, id string) (operation.Operation, error) {
	caller, err := reader(caller)
	if err != nil {
		return operation.Operation{}, err
	}
	op, found, err := h.Store.Get(ctx, id)
	scope := scopeOf(caller)
	if err == nil && (!found || !caller.May(auth.ReadAll) && op.Principal != caller.Name || scope != nil && !scope.Covers(op.Type, "", op.Resource)) {
		return operation.Operation{}, NoOperation(id)
	}
	return op, err
}

// Watch passes the operation to show now and whenever it changes, until it has ended.
// After each heartbeat without a change, it passes nil.
func (h History) Watch(ctx context.Context, caller auth.Caller, id string, heartbeat time.Duration, show func(*operation.Operation) error) error {
	// Only a hash is kept of what was shown, so that a stream which waits holds no operation.
	var shown [sha256.Size]byte
	shownAt := time.Now()
	look := func() (hasEnded bool, err error) {
		ctx, done := budget.Part(ctx)
		defer done()
		op, err := h.Operation(ctx, caller, id)
		if err != nil {
			return false, err
		}
		if now := op.Hash(); now != shown {
			shown, shownAt, err = now, time.Now(), show(&op)
		} else if time.Since(shownAt) >= heartbeat {
			shownAt, err = time.Now(), show(nil)
		}
		return op.HasEnded(), err
	}
	for !caller.Revoked() {
		changed := h.Store.Changed()
		hasEnded, err := look()
		if hasBegun := shown != [sha256.Size]byte{}; hasBegun && errors.Is(err, budget.ErrBusy) && ctx.Err() == nil {
			time.Sleep(progressInterval)
			continue
		}
		if err != nil || hasEnded {
			return err
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(heartbeat):
		case <-changed:
			time.Sleep(progressInterval)
		}
	}
	return errRevoked
}

// Cancel stops a download, and returns the operation once it has ended.
func (h History) Cancel(ctx context.Context, caller auth.Caller, id string) (operation.Operation, error) {
	if err := caller.Require(auth.Act); err != nil {
		return operation.Operation{}, err
	}
	op, err := h.Operation(ctx, caller, id)
	if err != nil {
		return op, err
	}
	tracker := h.Store.Tracker(id)
	if op.HasEnded() {
		return op, problem.New(problem.Conflict, "Operation %s is %s already", id, op.Status)
	}
	if tracker == nil || tracker.Cancel == nil {
		return op, problem.New(problem.Conflict, "Operation %s is not a download or an update that this controller can stop, so it runs to its end", id)
	}
	tracker.Cancel(problem.New(problem.Cancelled, "cancelled by %s (token %s)", caller.Actor, caller.Name))
	err = h.Watch(ctx, caller, id, time.Second, func(now *operation.Operation) error {
		if now != nil {
			op = *now
		}
		return nil
	})
	return op, err
}
