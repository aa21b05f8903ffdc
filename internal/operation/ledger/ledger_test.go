package ledger

import (
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/operation"
	"ops-controller/internal/testkit"
)

func newLedger(t *testing.T) (*Ledger, string) {
	log, options := testkit.OpenLog(t)
	logger := slog.New(slog.DiscardHandler)
	store, err := operation.Open(filepath.Join(t.TempDir(), "operations.db"), new(redact.Scrubber), logger)
	require.NoError(t, err)
	t.Cleanup(func() { _ = store.Close() })
	return &Ledger{Log: log, Store: store, Logger: logger}, options.Path
}

// Each case leaves the records as a crash at that point would, in an operation or in its recovery.
func TestRecoveryGivesOneLineWhereverTheCrashCame(t *testing.T) {
	realLine := record.Entry{Action: "stop", Result: record.ResultOK, OperationID: "1"}
	saveEnd := func(l *Ledger, op operation.Operation) error {
		op.End(operation.Completed, "")
		return l.Store.Save(op, l.debt(realLine))
	}
	writeLine := func(l *Ledger, _ operation.Operation) error { return l.Log.Record(realLine) }
	writeOwedLine := func(l *Ledger, _ operation.Operation) error {
		owed, err := l.Store.Owing(t.Context())
		require.NoError(t, err)
		return l.Log.Record(owed[0].Line)
	}
	type move = func(*Ledger, operation.Operation) error
	for name, c := range map[string]struct {
		moves  []move
		result string
		status operation.Status
	}{
		"after the intent":                {nil, "error", operation.Failed},
		"after the end was stored":        {[]move{saveEnd}, "ok", operation.Completed},
		"after the line":                  {[]move{saveEnd, writeLine}, "ok", operation.Completed},
		"after the line, with no end":     {[]move{writeLine}, "ok", operation.Completed},
		"after a recovery wrote the line": {[]move{writeOwedLine}, "error", operation.Failed},
	} {
		l, path := newLedger(t)
		op := operation.Operation{ID: "1", Type: "stop", Status: operation.Running, StartedAt: operation.Now()}
		tracker, err := l.Begin(op, record.Entry{Action: "stop"}, nil)
		require.NoError(t, err)
		tracker.Release()
		for _, move := range c.moves {
			require.NoError(t, move(l, op))
		}
		l.Recover(t.Context())
		l.Recover(t.Context())
		assert.Equal(t, []string{c.result}, testkit.Pluck(t, path, "result"), name)
		op, _, err = l.Store.Get(t.Context(), "1")
		require.NoError(t, err)
		assert.Equal(t, c.status, op.Status, name)
	}
}

func TestTheSettingDecidesWhenTheStoreCannotBeWritten(t *testing.T) {
	l, path := newLedger(t)
	require.NoError(t, l.Store.Close())
	op := operation.Operation{ID: "1", Status: operation.Running}
	tracker, err := l.Begin(op, record.Entry{}, nil)
	require.NoError(t, err)
	l.Finish(tracker, op, record.Entry{Action: "stop"})
	assert.Equal(t, []string{"1"}, testkit.Pluck(t, path, "operation_id"))

	l.Refuse = true
	_, err = l.Begin(op, record.Entry{}, nil)
	assert.Equal(t, problem.AuditUnavailable, problem.From(err, problem.Internal).Code)
}
