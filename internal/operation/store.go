package operation

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/redact"
)

// Store holds the operations. It is safe for concurrent use.
type Store struct {
	db       database
	scrubber *redact.Scrubber

	mu sync.Mutex
	// live has this process's running operations, with progress that is not worth storing.
	live    map[string]*Tracker
	changed chan struct{}
}

// Debt is the audit line that an operation is owed until the line is known to be in the log.
type Debt struct {
	Line record.Entry
	// After is a seq that precedes the line, if that was written.
	After uint64
}

// Open returns the store at path. The store is usable after an error too: each call tries the file again.
func Open(path string, scrubber *redact.Scrubber, logger *slog.Logger) (*Store, error) {
	s := &Store{db: database{path: path, logger: logger}, scrubber: scrubber, live: map[string]*Tracker{}, changed: make(chan struct{})}
	s.db.onFresh, s.db.readers = s.saveIntents, make(chan struct{}, maxConnections-1)
	if err := s.db.reopen(nil, nil); err != nil {
		return s, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// Close closes the database.
func (s *Store) Close() error { return s.db.close() }

// Tidy returns the operation as it is stored and shown.
func (s *Store) Tidy(op Operation) Operation { return op.tidied(s.scrubber) }

// Save stores op durably, with the line that it is owed. A nil debt leaves any earlier one as it is.
func (s *Store) Save(op Operation, debt *Debt) error {
	return s.save(op, debt, true)
}

const upsert = `
INSERT INTO operations VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
ON CONFLICT (id) DO UPDATE SET
	project = excluded.project, resource = excluded.resource, status = excluded.status, execution_id = excluded.execution_id,
	commit_sha = excluded.commit_sha, started_at = excluded.started_at, saved_at = excluded.saved_at, document = excluded.document,
	owed_after = iif(excluded.owed_line IS NULL, owed_after, excluded.owed_after),
	owed_line = coalesce(excluded.owed_line, owed_line)`

func (s *Store) save(op Operation, debt *Debt, durable bool) error {
	values := s.values(op, debt)
	defer s.announce()
	return s.db.write(durable, func(ctx context.Context, conn *sql.Conn) error {
		_, err := conn.ExecContext(ctx, upsert, values...)
		return err
	})
}

// values returns the arguments of upsert.
func (s *Store) values(op Operation, debt *Debt) []any {
	op = s.Tidy(op)
	var owedLine sql.NullString
	var owedAfter uint64
	if debt != nil {
		line, _ := json.Marshal(debt.Line) // its raw parts are numbers
		owedLine, owedAfter = sql.NullString{String: string(s.scrubber.JSON(string(line))), Valid: true}, debt.After
	}
	reportRef := sql.NullString{String: op.reportRef(), Valid: op.Reported && op.ExternalRef != ""}
	return []any{
		op.ID, op.Project, op.Type, op.Resource, op.Status, op.Principal, op.ExecutionID,
		strings.ToLower(op.CommitSHA), reportRef, op.StartedAt.UnixMilli(), time.Now().UnixMilli(), owedLine, owedAfter, string(encode(op)),
	}
}

// saveIntents gives a database that has just begun anew the intents of all that is running.
func (s *Store) saveIntents(pool *sql.DB) (err error) {
	for _, tracker := range s.running() {
		if intent := tracker.owed(); intent != nil {
			_, failed := pool.Exec(upsert, s.values(tracker.Operation(), intent)...)
			err = errors.Join(err, failed)
		}
	}
	return err
}

// Unavailable is what a caller is told when the database fails.
func Unavailable(cause error) error {
	return problem.New(problem.StoreUnavailable, "The operations database cannot be used: %v; check the data folder's disk", cause)
}

// Forget removes an operation whose line is in the log.
func (s *Store) Forget(id string) error {
	return s.db.write(false, func(ctx context.Context, conn *sql.Conn) error {
		_, err := conn.ExecContext(ctx, "DELETE FROM operations WHERE id = ?", id)
		return err
	})
}

// Settle notes that the operation's line is in the log. If a crash loses that note, recovery finds the line.
func (s *Store) Settle(id string) error {
	return s.db.write(false, func(ctx context.Context, conn *sql.Conn) error {
		_, err := conn.ExecContext(ctx, "UPDATE operations SET owed_line = NULL WHERE id = ?", id)
		return err
	})
}
