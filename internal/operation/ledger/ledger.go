// Package ledger gives every operation exactly one audit line, through failing disks and crashes.
//
// Before an operation starts, it is stored with the line that it is owed should the process die. When it ends,
// it is stored with its real line, that line is written, and the debt is settled. After a crash,
// Recover looks for each owed line in the log, and writes those that are not there.
package ledger

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/operation"
	"ops-controller/internal/operation/ration"
)

const retryDelay = 2 * time.Second

// Ledger is safe for concurrent use.
type Ledger struct {
	Log    *auditlog.Log
	Store  *operation.Store
	Logger *slog.Logger
	// Rations may be nil where no caller is rationed.
	Rations *ration.Rations
	// Refuse is AUDIT_ON_FAILURE=refuse: nothing starts that cannot be recorded.
	Refuse bool
	// OnFailure is told of each operation that fails. It must not block.
	OnFailure func(operation.Operation)

	reporting sync.Mutex

	mu sync.Mutex
	// chores are what a failing disk has left undone. Each reports whether it is done now.
	chores []func() bool
}

// AuditUnavailable is what a caller is told when the log cannot take its line.
func AuditUnavailable(cause error) error {
	return problem.New(problem.AuditUnavailable, "The audit log cannot be written: %v; free or mend its disk, then try again", cause)
}

// Admit refuses new work while the log cannot be written, if the settings say so.
func (l *Ledger) Admit() error {
	if !l.Refuse {
		return nil
	}
	if err := l.Log.Check(); err != nil {
		return AuditUnavailable(err)
	}
	return nil
}

// Record writes the line of an attempt that is no operation.
func (l *Ledger) Record(caller auth.Caller, line record.Entry) {
	if l.Rations != nil {
		l.Rations.Record(caller, line)
	} else {
		_ = l.Log.Record(line) // a line that cannot be written is queued
	}
}

// Reserve holds room for a line in the caller's quota, until done is called.
func (l *Ledger) Reserve(caller auth.Caller, bytes int64) (done func(), err error) {
	if l.Rations == nil {
		return func() {}, nil
	}
	return l.Rations.Reserve(caller, bytes)
}

// Begin stores the intent. line is the operation's line so far, without an outcome.
func (l *Ledger) Begin(op operation.Operation, line record.Entry, cancel context.CancelCauseFunc) (*operation.Tracker, error) {
	line.OperationID, line.Result, line.Detail = op.ID, record.ResultError, interruptedDetail
	line.Metadata = append(slices.Clip(line.Metadata), record.Text("error_code", string(problem.Interrupted)))
	intent := l.debt(line)
	tracker := l.Store.Track(op, intent, cancel) // first, in case the database is replaced just now
	err := l.Store.Save(op, intent)
	if err != nil && l.Refuse {
		tracker.Release()
		return nil, problem.New(problem.AuditUnavailable, "%v", operation.Unavailable(err))
	}
	if err != nil {
		l.Logger.Error("cannot store an operation, which runs all the same", "operation_id", op.ID, "error", err)
	}
	return tracker, nil
}

func (l *Ledger) debt(line record.Entry) *operation.Debt {
	return &operation.Debt{Line: line, After: l.Log.Newest().Seq}
}

// Finish stores the ended operation and writes its line. Readers see it end only after that.
func (l *Ledger) Finish(tracker *operation.Tracker, op operation.Operation, line record.Entry) {
	line.OperationID = op.ID
	debt := l.debt(line)
	saveErr := l.Store.Save(op, debt)
	isWritten := l.write(line)
	tracker.Show(op)
	l.alert(op)

	settle := func() bool {
		if saveErr != nil {
			if saveErr = l.Store.Save(op, debt); saveErr != nil {
				return false
			}
		}
		tracker.Release()
		if l.lacksRoom(ownSlack) {
			return isWritten() && l.Store.Forget(op.ID) == nil
		}
		return isWritten() && l.Store.Settle(op.ID) == nil
	}
	if (saveErr != nil || !settle()) && !l.postpone(settle) {
		tracker.Release()
	}
}

// write records line, and returns a test of whether it is on disk by now.
func (l *Ledger) write(line record.Entry) (isWritten func() bool) {
	err := l.Log.Record(line)
	queued, isQueued := errors.AsType[*auditlog.QueuedError](err)
	return func() bool {
		if !isQueued {
			return err == nil // a dropped line stays owed, until the next start
		}
		select {
		case <-queued.Written:
			return true
		default:
			return false
		}
	}
}

func (l *Ledger) alert(op operation.Operation) {
	if op.Status == operation.Failed && l.OnFailure != nil {
		l.OnFailure(l.Store.Tidy(op))
	}
}

// postpone keeps a chore for Run, within a bound. What it turns down is left to Recover at the next start.
func (l *Ledger) postpone(chore func() bool) bool {
	const maxChores = 1000
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.chores) >= maxChores {
		return false
	}
	l.chores = append(l.chores, chore)
	return true
}

// Run retries what a failing disk has left undone, until ctx ends and once more then.
func (l *Ledger) Run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(retryDelay):
		}
		l.mu.Lock()
		chores := l.chores
		l.chores = nil
		l.mu.Unlock()
		undone := slices.DeleteFunc(chores, func(chore func() bool) bool { return chore() })
		l.mu.Lock()
		l.chores = append(undone, l.chores...)
		l.mu.Unlock()
	}
}
