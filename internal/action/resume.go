package action

import (
	"cmp"
	"context"
	"errors"
	"time"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/step"
	"ops-controller/internal/system/docker"
)

const resumeInterval = 2 * time.Second

// isUpdatesOwn holds for the errors that say how an update has ended, which no cancel or shutdown may hide.
func isUpdatesOwn(err error) bool {
	code := problem.From(err, problem.Internal).Code
	return code == problem.RolledBack || code == problem.RollbackFailed || errors.Is(err, docker.ErrLeftToNextStart)
}

// ResumeUpdates takes up the updates that the last process left open, each with the line that it is owed.
// It comes before the ledger's recovery, which would record them as interrupted, and before any new action.
func (r *Runner) ResumeUpdates(ctx context.Context) {
	r.Journals.DropDrafts()
	journals, err := r.Journals.Read()
	if err != nil {
		r.Logger.Error("cannot end an update of the last run", "error", err)
	}
	for _, journal := range journals {
		a := &attempt{Request: Request{Kind: Update, Subject: Subject{Service: journal.Service}}}
		if journal.IsRollback {
			a.Kind = Rollback
		}
		if a.tracker, a.inherited = r.Ledger.Adopt(ctx, journal.OperationID); a.tracker != nil {
			a.started = a.tracker.Operation().StartedAt.Time
			if run := r.resume(a, journal); run != nil {
				go run()
			}
		}
	}
}

// KeepResuming ends the updates that have their line already, but could not be ended while Docker was away.
func (r *Runner) KeepResuming(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(resumeInterval):
		}
		journals, _ := r.Journals.Read() // start-up has reported those that cannot be read
		for _, journal := range journals {
			if !r.locks.areFree(locksFor(journal)) || r.Backend.Ping(ctx) != nil {
				continue
			}
			if run := r.resume(&attempt{Request: Request{Kind: Update}}, journal); run != nil {
				run()
			}
		}
	}
}

func locksFor(journal *docker.Journal) (keys []string) {
	for _, service := range journal.Services() {
		keys = append(keys, serviceLock(service))
	}
	return keys
}

// resume takes the attempt's place in the queue, and returns the work, or nil at shutdown.
func (r *Runner) resume(a *attempt, journal *docker.Journal) func() {
	ctx, _, err := r.enter(a, nil)
	if err != nil {
		return nil
	}
	claim := r.locks.claim(locksFor(journal), false)
	return func() {
		defer r.leave(a)
		defer claim.release()
		var steps step.Recorder = step.Discard{}
		if a.tracker != nil {
			steps = a.tracker
		}
		// What was read before the wait may be of an update that was only just ending.
		if claim.wait(ctx, steps) != nil || !journal.Reload() {
			return
		}
		result, err := r.Backend.Resume(ctx, journal, steps)
		if changed, err := updateOutcome(journal.Service, journal.IsRollback, result, err); a.tracker != nil {
			_, _ = r.conclude(a, changed, err) // the operation has the outcome
		} else if changed.Action != "unchanged" {
			r.Logger.Warn("went on with an update that Docker's absence had left open", "operation_id", journal.OperationID, "outcome", cmp.Or(err, errors.New(changed.Action)))
		}
	}
}
