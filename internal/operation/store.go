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
	op = s.Tidy(op)
	document, err := json.Marshal(op)
	if err != nil {
		return err
	}
	var owedLine sql.NullString
	var owedAfter uint64
	if debt != nil {
		line, err := json.Marshal(debt.Line)
		if err != nil {
			return err
		}
		owedLine, owedAfter = sql.NullString{String: string(s.scrubber.JSON(string(line))), Valid: true}, debt.After
	}
	reportRef := sql.NullString{String: op.ExternalRef, Valid: op.Reported && op.ExternalRef != ""}
	defer s.announce()
	return s.db.write(durable, func(ctx context.Context, conn *sql.Conn) error {
		_, err := conn.ExecContext(ctx, upsert, op.ID, op.Project, op.Type, op.Resource, op.Status, op.Principal, op.ExecutionID,
			strings.ToLower(op.CommitSHA), reportRef, op.StartedAt.UnixMilli(), time.Now().UnixMilli(), owedLine, owedAfter, string(document))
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

// Owed is an operation whose line may be missing from the log.
type Owed struct {
	Operation
	Debt
}

// Owing lists the operations with a debt, oldest first.
func (s *Store) Owing(ctx context.Context) (owed []Owed, err error) {
	const statement = "SELECT document, owed_line, owed_after FROM operations WHERE owed_line IS NOT NULL ORDER BY started_at"
	err = s.db.use(func(pool *sql.DB) error {
		owed = nil
		return eachRow(ctx, pool, statement, nil, func(rows *sql.Rows) error {
			var one Owed
			var document, line []byte
			err := rows.Scan(&document, &line, &one.After)
			err = errors.Join(err, decode(document, &one.Operation), decode(line, &one.Line))
			owed = append(owed, one)
			return err
		})
	})
	return owed, err
}

func decode[T any](stored []byte, target *T) error {
	if err := json.Unmarshal(stored, target); err != nil {
		return fmt.Errorf("%w: %w", errDamaged, err)
	}
	return nil
}

func eachRow(ctx context.Context, pool *sql.DB, statement string, args []any, read func(*sql.Rows) error) error {
	rows, err := pool.QueryContext(ctx, statement, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := read(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// selectWhere returns the stored operations that the rest of a statement picks. It stops early past maxPageBytes.
func (s *Store) selectWhere(ctx context.Context, rest string, args ...any) (ops []Operation, cut bool, err error) {
	const maxPageBytes = 8 << 20
	errFull := errors.New("the page is full")
	err = s.db.use(func(pool *sql.DB) error {
		size := 0
		ops = nil
		return eachRow(ctx, pool, "SELECT document FROM operations "+rest, args, func(rows *sql.Rows) error {
			if size > maxPageBytes {
				return errFull
			}
			var op Operation
			var document []byte
			err := errors.Join(rows.Scan(&document), decode(document, &op))
			ops, size = append(ops, op), size+len(document)
			return err
		})
	})
	if err != nil && !errors.Is(err, errFull) {
		return nil, false, Unavailable(err)
	}
	return ops, err != nil, nil
}

// Unavailable is what a caller is told when the database fails.
func Unavailable(cause error) error {
	return problem.New(problem.StoreUnavailable, "The operations database cannot be used: %v; check the data folder's disk", cause)
}

func (s *Store) selectOne(ctx context.Context, rest string, args ...any) (Operation, bool, error) {
	ops, _, err := s.selectWhere(ctx, rest+" LIMIT 1", args...)
	if len(ops) == 0 {
		return Operation{}, false, err
	}
	return ops[0], true, nil
}

// Get returns an operation as it stands now.
func (s *Store) Get(ctx context.Context, id string) (Operation, bool, error) {
	if tracker := s.Tracker(id); tracker != nil {
		return s.Tidy(tracker.Operation()), true, nil
	}
	return s.selectOne(ctx, "WHERE id = ?", id)
}

// FindReport returns the stored operation that report updates.
func (s *Store) FindReport(ctx context.Context, report Operation) (Operation, bool, error) {
	report = s.Tidy(report)
	return s.selectOne(ctx, "INDEXED BY by_report WHERE principal = ? AND project = ? AND type = ? AND report_ref = ?",
		report.Principal, report.Project, report.Type, report.ExternalRef)
}

// EarliestWithCommit returns the first other operation in op's project with op's commit.
// One that op itself triggered is passed over, or an update of op would close a circle.
func (s *Store) EarliestWithCommit(ctx context.Context, op Operation) (Operation, bool, error) {
	return s.selectOne(ctx,
		"INDEXED BY by_commit WHERE commit_sha = ?1 AND project = ?2 AND id <> ?3 AND document ->> 'triggered_by' <> ?3 ORDER BY started_at, id",
		strings.ToLower(op.CommitSHA), op.Project, op.ID)
}

// Prune removes the operations last saved before cutoff, and gives their space back to the disk.
func (s *Store) Prune(ctx context.Context, cutoff time.Time) (removed int64, err error) {
	// Small rounds let actions save in between.
	const round = 500
	for count := int64(round); count == round && err == nil; removed += count {
		err = errors.Join(ctx.Err(), s.db.write(false, func(ctx context.Context, conn *sql.Conn) error {
			result, err := conn.ExecContext(ctx, `DELETE FROM operations WHERE rowid IN (
				SELECT rowid FROM operations WHERE saved_at < ? AND owed_line IS NULL LIMIT ?)`, cutoff.UnixMilli(), round)
			if count = 0; err != nil {
				return err
			}
			if count, _ = result.RowsAffected(); count > 0 {
				_, err = conn.ExecContext(ctx, "PRAGMA incremental_vacuum")
			}
			if err == nil && count < round && removed+count > 0 {
				_, err = conn.ExecContext(ctx, "PRAGMA wal_checkpoint(TRUNCATE)")
			}
			return err
		}))
	}
	return removed, err
}

// KeepPruned applies the retention until ctx ends.
func (s *Store) KeepPruned(ctx context.Context, retention time.Duration) {
	for {
		if _, err := s.Prune(ctx, time.Now().Add(-retention)); err != nil && ctx.Err() == nil {
			s.db.logger.Warn("cannot remove old operations", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(min(max(retention/4, time.Second), time.Hour)):
		}
	}
}
