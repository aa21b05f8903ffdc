package ledger

import (
	"context"
	"math"
	"slices"
	"strings"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/operation"
)

const interruptedDetail = "interrupted: the controller stopped while this ran, so the outcome is unknown"

// Recover ends what the last process left running, and writes the lines that it still owed.
// It comes before any new operation. If the disk does not allow it yet, Run tries again.
func (l *Ledger) Recover(ctx context.Context) {
	if err := l.settleDebts(ctx, func(operation.Owed) bool { return true }); err != nil {
		l.Logger.Error("cannot yet settle the operations of the last run", "error", err)
		// By then this process has debts of its own, which it settles itself. Ids sort by time.
		firstOwn := operation.NewID()
		l.postpone(func() bool {
			return l.settleDebts(ctx, func(owed operation.Owed) bool { return owed.ID < firstOwn }) == nil
		})
	}
}

// Adopt goes on with an operation that the last process left running, and returns its line without an outcome.
// It returns nil if the operation has its line, or cannot be read.
func (l *Ledger) Adopt(ctx context.Context, id string) (*operation.Tracker, *record.Entry) {
	owing, _ := l.Store.Owing(ctx) // Recover meets the same error
	i := slices.IndexFunc(owing, func(owed operation.Owed) bool { return owed.ID == id && !owed.HasEnded() })
	if i < 0 {
		return nil, nil
	}
	if written, err := l.findLines(ctx, owing[i:i+1]); err != nil || len(written) > 0 {
		return nil, nil
	}
	op, line := owing[i].Operation, owing[i].Line
	for i := range op.Steps {
		if step := &op.Steps[i]; step.Status == operation.Running {
			step.Status, step.Error = operation.Failed, "interrupted: the controller stopped"
		}
	}
	line.Result, line.Detail = record.ResultOK, ""
	line.Metadata = slices.DeleteFunc(slices.Clone(line.Metadata), func(field record.Field) bool { return field.Key == "error_code" })
	return l.Store.Track(op, &owing[i].Debt, nil), &line
}

func (l *Ledger) settleDebts(ctx context.Context, inherited func(operation.Owed) bool) error {
	l.reporting.Lock()
	defer l.reporting.Unlock()
	owing, err := l.Store.Owing(ctx)
	if owing = slices.DeleteFunc(owing, func(owed operation.Owed) bool { return !inherited(owed) || l.Store.Tracker(owed.ID) != nil }); err != nil || len(owing) == 0 {
		return err
	}
	// A line that waits in the queue would not be found, and so be written twice.
	if err := l.Log.Check(); err != nil {
		return err
	}
	written, err := l.findLines(ctx, owing)
	if err != nil {
		return err
	}
	for _, owed := range owing {
		line, isWritten := written[owed.ID]
		if !isWritten {
			line = owed.Line
			if _, err := l.Log.Append(line); err != nil {
				return err
			}
		}
		if op := owed.Operation; !op.HasEnded() {
			if line.Result == record.ResultOK {
				op.End(operation.Completed, "")
			} else {
				op.End(operation.Failed, line.Detail)
			}
			if err := l.Store.Save(op, nil); err != nil {
				return err
			}
			l.alert(op)
		}
		if err := l.Store.Settle(owed.ID); err != nil {
			return err
		}
	}
	return nil
}

// findLines returns the outcome that the log has for each of these operations, by id.
func (l *Ledger) findLines(ctx context.Context, owing []operation.Owed) (map[string]record.Entry, error) {
	var ids []string
	after := uint64(math.MaxUint64)
	for _, owed := range owing {
		ids, after = append(ids, owed.ID), min(after, owed.After)
	}
	written := map[string]record.Entry{}
	_, err := query.Files(l.Log.Snapshot).EachSince(ctx, query.Filter{}.With("operation_id", ids...), after, func(line []byte) error {
		member := func(name string) string { return strings.Clone(record.Parse(line).Get(name).Str) }
		written[member("operation_id")] = record.Entry{Result: member("result"), Detail: member("detail")}
		return nil
	})
	return written, err
}
