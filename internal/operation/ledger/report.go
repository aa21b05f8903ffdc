package ledger

import (
	"cmp"
	"context"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/operation"
)

// Report stores work that was done elsewhere, or updates an earlier report of it. It gets its line when it ends.
func (l *Ledger) Report(ctx context.Context, sender auth.Caller, report operation.Operation) (operation.Operation, error) {
	if err := l.Admit(); err != nil {
		return report, err
	}
	report.Principal = sender.Name
	hasSteps := report.Steps != nil
	if report = l.Store.Tidy(report); !hasSteps {
		report.Steps = nil // so that those of an earlier report stay
	}
	// What is read from here on is for one request at a time, so it takes no room, and cannot wait for any with the lock held.
	ctx = budget.Without(ctx)
	// One at a time, or two reports of one run could both find none, or both be the one that ends it.
	l.reporting.Lock()
	defer l.reporting.Unlock()
	op, known, err := l.Store.FindReport(ctx, report)
	if err != nil {
		return op, err
	}
	// The end of a report that is stored already is owed its line, so it is kept short rather than refused.
	isEnd, isShort := known && !op.HasEnded() && report.Status != "" && report.HasEnded(), l.lacksRoom(reportedSlack)
	if isShort && (!isEnd || l.lacksRoom(ownSlack)) {
		return op, errNoRoom
	}
	earlier := op
	hadEnded := known && op.HasEnded()
	if !known {
		op.ID, op.Project, op.Type, op.ExternalRef, op.Reported = operation.NewID(), report.Project, report.Type, report.ExternalRef, true
		op.Actor, op.Principal, op.RequestID, op.ExecutionID = sender.Actor, sender.Name, sender.RequestID, sender.ExecutionID
	}
	if err := op.Update(report); err != nil {
		return op, err
	}
	if isShort {
		op = op.WithBulkOf(earlier)
	}
	if op.TriggeredBy == "" && op.CommitSHA != "" {
		cause, _, err := l.Store.EarliestWithCommit(ctx, op)
		if err != nil {
			return op, err
		}
		op.TriggeredBy = cause.ID
	}

	op = l.Store.Tidy(op)
	var debt *operation.Debt
	if op.HasEnded() && !hadEnded {
		debt = l.debt(reportedLine(op, sender))
		done, err := l.Reserve(sender, debt.Line.MaxSize())
		defer done()
		if err != nil {
			return op, err
		}
	}
	if err := l.Store.Save(op, debt); err != nil {
		return op, operation.Unavailable(err)
	}
	if debt != nil {
		isWritten, id := l.write(debt.Line), op.ID // a chore that waits must not keep the whole operation
		if settle := func() bool { return isWritten() && l.Store.Settle(id) == nil }; !settle() {
			l.postpone(settle)
		}
		l.alert(op)
	}
	return op, nil
}

func reportedLine(op operation.Operation, sender auth.Caller) record.Entry {
	line := sender.Entry(op.Type, cmp.Or(op.Resource, op.Project))
	line.Actor, line.CorrelationID, line.ExecutionID = op.Actor, cmp.Or(op.RequestID, sender.RequestID), op.ExecutionID
	line.Project, line.OperationID, line.Reported = op.Project, op.ID, true
	if op.Resource == "" {
		line.ResourceType = "project"
	}
	line.Metadata = append(line.Metadata, record.Number("duration_ms", *op.DurationMS))
	if op.Status != operation.Completed {
		code := map[operation.Status]problem.Code{operation.Failed: problem.Failed, operation.Cancelled: problem.Cancelled}[op.Status]
		line.Result, line.Detail = record.ResultError, cmp.Or(op.Error, string(op.Status))
		line.Metadata = append(line.Metadata, record.Text("error_code", string(code)))
	}
	return line
}
