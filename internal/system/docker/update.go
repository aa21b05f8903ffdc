package docker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/step"
)

// What updates on Compose and on Swarm share: each ends forwards or back, whatever fails on the way.

// Update asks to put a service on another image.
type Update struct {
	Pull
	// IsRollback asks for the image from before the last update. Otherwise it is the tag's, pulled first unless SkipsPull.
	IsRollback, SkipsPull bool
	ShowLogs              bool
	OperationID           string
	Journals              Journals
	Rules                 func(service string) UpdateRules
	// Holders are the dependants that must be recreated, and Followers those that are only restarted.
	Holders, Followers Dependants
}

// UpdateRules are a service's own.
type UpdateRules struct {
	Settle    time.Duration
	KeepFiles []string
}

// ErrUnchanged means that the service is on that image already.
var ErrUnchanged = errors.New("unchanged")

// ErrLeftToNextStart means that the controller is shutting down, and the journal stays.
var ErrLeftToNextStart = problem.New(problem.Interrupted, "The controller is shutting down. At its next start, it ends this update one way or the other, and records how")

// errCutShort stands for the cause of a failure that an earlier process took with it.
var errCutShort = problem.New(problem.Interrupted, "interrupted: the controller stopped before the new version had passed")

const (
	// attempts at a step that must not be left half done. If the daemon is away, they go on for daemonPatience.
	attempts       = 4
	daemonPatience = 30 * time.Second
)

// finalError is a failure that another attempt would not mend.
type finalError struct{ error }

func (e finalError) Unwrap() error { return e.error }

func isShutdown(ctx context.Context) bool {
	return ctx.Err() != nil && problem.From(context.Cause(ctx), problem.Interrupted).Code == problem.Interrupted
}

// insist does work, which must bear being repeated, until it succeeds. A shutdown ends it, but a caller's cancel does not.
func insist(ctx context.Context, work func(context.Context) error) error {
	lasting, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	defer stop(nil)
	defer context.AfterFunc(ctx, func() {
		if isShutdown(ctx) {
			stop(ErrLeftToNextStart)
		}
	})()
	for began, attempt := time.Now(), 1; ; attempt++ {
		err := work(lasting)
		_, isFinal := errors.AsType[finalError](err)
		if err == nil || isFinal || attempt >= attempts && (!errors.Is(err, ErrUnreachable) || time.Since(began) > daemonPatience) {
			return err
		}
		select {
		case <-lasting.Done():
			return context.Cause(lasting)
		case <-time.After(time.Duration(min(attempt*attempt, 10)) * 100 * time.Millisecond):
		}
	}
}

// ending is the two ways out of an update. Each can be repeated.
type ending interface {
	forward(ctx context.Context) error
	back(ctx context.Context) error
	// byHand says what to do if going back fails.
	byHand() string
}

// end takes a journal to its end. cause is why the update did not pass, if it did not.
func (e *Engine) end(ctx context.Context, j *Journal, way ending, cause error, told *notes, steps step.Recorder) error {
	if isShutdown(ctx) {
		return ErrLeftToNextStart
	}
	if _, hasEnded := e.endedUpdates.Load(j.OperationID); hasEnded {
		_ = j.remove() // which is all that is left to do, and has been reported
		return ErrUnchanged
	}
	isTouched := j.Replacements != nil || j.SwarmImage != ""
	name, work := "go back", way.back
	if j.IsCommitted {
		name, work = "keep the new version", way.forward
	}
	if !isTouched {
		steps = step.Discard{}
	}
	err := step.Run(steps, name, func(step.Step) (string, error) { return "", insist(ctx, work) })
	if err != nil && isShutdown(ctx) {
		return ErrLeftToNextStart
	}
	cure := "the controller goes on with that as soon as Docker is back"
	if !errors.Is(err, ErrUnreachable) {
		if cure = way.byHand(); j.remove() != nil {
			e.endedUpdates.Store(j.OperationID, true)
			told.add("its journal cannot be removed from the data folder; remove it before the controller next starts")
		}
	}
	switch {
	case j.IsCommitted && err != nil:
		told.add(fmt.Sprintf("what is left of the old version is not cleared away yet (%v); %s", err, cure))
		return nil
	case j.IsCommitted:
		return nil
	case !isTouched:
		return cause
	case err != nil:
		return problem.New(problem.RollbackFailed, "%v; going back failed too: %v; %s", cause, err, cure)
	case problem.From(cause, problem.Failed).Code == problem.Cancelled:
		told.add("it is back as it was")
		return cause
	}
	return problem.New(problem.RolledBack, "%v; rolled back, so %s is on the image that it had", cause, j.Service)
}

func (j *Journal) outcome(told notes) Outcome {
	outcome := Outcome{Before: j.Before, After: j.Before, Note: told.String(), Dependants: j.Services()[1:]}
	if j.IsCommitted {
		outcome.After = j.After
	}
	return outcome
}

// commit is the point after which there is no way back.
func (j *Journal) commit() error {
	j.IsCommitted = true
	err := j.save()
	j.IsCommitted = err == nil
	return err
}

// refusePending fails while an earlier update of one of the services has not ended.
func (dir Journals) refusePending(services ...string) error {
	pending, _ := dir.Read() // whoever resumes them reports those that cannot be read
	for _, j := range pending {
		if slices.ContainsFunc(j.Services(), func(service string) bool { return slices.Contains(services, service) }) {
			return problem.New(problem.Conflict, "The update %s of %s has not ended yet; try again in a moment", j.OperationID, j.Service)
		}
	}
	return nil
}
