package operation

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/base/step"
)

// Tracker is an operation that this process is running. It records steps as they happen.
type Tracker struct {
	store *Store
	// Cancel stops the operation. It is nil for one that cannot be stopped.
	Cancel context.CancelCauseFunc

	mu sync.Mutex
	op Operation
	// intent is the line that the operation is owed should the process die, until it has ended.
	intent *Debt
}

// Track shows op as running until Release. Its intent is stored again with each step, and in any database that replaces this one.
func (s *Store) Track(op Operation, intent *Debt, cancel context.CancelCauseFunc) *Tracker {
	tracker := &Tracker{store: s, op: op, intent: intent, Cancel: cancel}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.live[op.ID] = tracker
	return tracker
}

// Tracker returns the tracker of a running operation, or nil.
func (s *Store) Tracker(id string) *Tracker {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.live[id]
}

func (s *Store) running() map[string]*Tracker {
	s.mu.Lock()
	defer s.mu.Unlock()
	return maps.Clone(s.live)
}

// Changed returns a channel that is closed at the next change to any operation.
func (s *Store) Changed() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.changed
}

func (s *Store) announce() {
	s.mu.Lock()
	defer s.mu.Unlock()
	close(s.changed)
	s.changed = make(chan struct{})
}

// Operation returns a copy of the operation as it stands.
func (t *Tracker) Operation() Operation {
	t.mu.Lock()
	defer t.mu.Unlock()
	op := t.op
	op.Steps = slices.Clone(op.Steps)
	return op
}

// Show lets readers see the operation as it has ended, without storing it.
func (t *Tracker) Show(op Operation) { t.change(func(shown *Operation) { *shown, t.intent = op, nil }) }

func (t *Tracker) owed() *Debt {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.intent
}

// Release leaves the operation to the database.
func (t *Tracker) Release() {
	id := t.Operation().ID
	t.store.mu.Lock()
	defer t.store.mu.Unlock()
	delete(t.store.live, id)
}

func (t *Tracker) change(edit func(*Operation)) {
	t.mu.Lock()
	edit(&t.op)
	t.mu.Unlock()
	t.store.announce()
}

// Begin implements step.Recorder.
func (t *Tracker) Begin(name string) step.Step {
	index := -1
	t.change(func(op *Operation) {
		if len(op.Steps) < MaxSteps {
			index, op.Steps = len(op.Steps), append(op.Steps, Step{Name: name, Status: Running, StartedAt: Now()})
		}
	})
	if index < 0 {
		return step.Discard{}
	}
	// This only tells, after a crash, which step was cut short. The save at the end has it all again.
	_ = t.store.save(t.Operation(), t.owed(), false)
	return trackedStep{t, index}
}

type trackedStep struct {
	tracker *Tracker
	index   int
}

func (s trackedStep) Progress(done, total int64) {
	s.tracker.change(func(op *Operation) { op.Steps[s.index].Progress = &Progress{Done: done, Total: total} })
}

func (s trackedStep) End(output string, err error) {
	s.tracker.change(func(op *Operation) {
		ended := &op.Steps[s.index]
		ended.Status, ended.DurationMS = StatusFor(err), millisBetween(ended.StartedAt, Now())
		if output != "" {
			ended.Output = safetext.AppendJSON(nil, output)
		}
		if err != nil {
			ended.Error = err.Error()
		} else if ended.Progress != nil {
			ended.Progress = &Progress{Done: ended.Progress.Total, Total: ended.Progress.Total}
		}
		if detailed, ok := errors.AsType[*step.DetailedError](err); ok {
			ended.ErrorDetail = detailed.Detail
		}
	})
}

// StatusFor returns the status of work that ended with err.
func StatusFor(err error) Status {
	if err == nil {
		return Completed
	}
	if problem.From(err, problem.Failed).Code == problem.Cancelled {
		return Cancelled
	}
	return Failed
}
