package operation

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/budget"
)

const (
	maxPageBytes = 4 << 20
	// copies is how many times a stored operation is in memory on its way to a caller.
	copies = 6
)

// rowColumns are the document, and what stands in for one that cannot be read.
const rowColumns = "document, id, project, type, resource, status, principal, execution_id, started_at, report_ref"

// scanRow reads rowColumns, and then any further columns into more. One bad document spoils only its own operation.
func scanRow(rows *sql.Rows, more ...any) (op Operation, err error) {
	var document sql.RawBytes
	var plain Operation
	var startedAt int64
	var reportRef sql.NullString
	err = rows.Scan(append([]any{
		&document, &plain.ID, &plain.Project, &plain.Type, &plain.Resource, &plain.Status, &plain.Principal, &plain.ExecutionID, &startedAt, &reportRef,
	}, more...)...)
	if err != nil || json.Unmarshal(document, &op) == nil && op.ID == plain.ID {
		return op, err
	}
	plain.StartedAt, plain.ExternalRef, plain.Steps = Time{time.UnixMilli(startedAt)}, reportRef.String, []Step{}
	plain.Reported, plain.Truncated = reportRef.Valid || gjson.GetBytes(document, "reported").Bool(), true
	plain.ErrorDetail = "the rest of this operation is stored in a form that cannot be read"
	return plain, nil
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

// Owed is an operation whose line may be missing from the log.
type Owed struct {
	Operation
	Debt
}

// Owing lists the operations with a debt, oldest first.
func (s *Store) Owing(ctx context.Context) (owed []Owed, err error) {
	const statement = "SELECT " + rowColumns + ", owed_line, owed_after FROM operations WHERE owed_line IS NOT NULL ORDER BY started_at"
	err = s.db.read(ctx, func(pool *sql.DB) error {
		owed = nil
		return eachRow(ctx, pool, statement, nil, func(rows *sql.Rows) (err error) {
			var one Owed
			var line []byte
			if one.Operation, err = scanRow(rows, &line, &one.After); json.Unmarshal(line, &one.Line) != nil || one.Line.OperationID != one.ID {
				one.Line = record.Entry{
					Action: one.Type, Resource: one.Resource, Actor: cmp.Or(one.Actor, one.Principal), Result: record.ResultError, Project: one.Project,
					Detail: "the stored outcome cannot be read", Principal: one.Principal, ExecutionID: one.ExecutionID, OperationID: one.ID, Reported: one.Reported,
				}
			}
			owed = append(owed, one)
			return err
		})
	})
	return owed, err
}

// selectWhere returns the stored operations that the rest of a statement picks. It stops early past maxPageBytes, or half of the free memory.
// It looks at their sizes first, to take room for them.
func (s *Store) selectWhere(ctx context.Context, rest string, args ...any) (ops []Operation, cut bool, err error) {
	var ids []string
	var size int64
	errFull := errors.New("the page is full")
	most := min(maxPageBytes, budget.Free(ctx, budget.Work)/2/copies)
	err = s.db.read(ctx, func(pool *sql.DB) error {
		ids, size = nil, 0
		return eachRow(ctx, pool, "SELECT id, octet_length(document) FROM operations "+rest, args, func(rows *sql.Rows) error {
			var id string
			var length int64
			if err := rows.Scan(&id, &length); err != nil || size > 0 && size+length > most {
				return cmp.Or(err, errFull)
			}
			ids, size = append(ids, id), size+length
			return nil
		})
	})
	if cut = errors.Is(err, errFull); err != nil && !cut {
		return nil, false, Unavailable(err)
	}
	if _, err := budget.Take(ctx, budget.Work, copies*size); err != nil || len(ids) == 0 {
		return nil, false, err
	}
	list, _ := json.Marshal(ids) // strings cannot fail
	err = s.db.read(ctx, func(pool *sql.DB) error {
		ops = nil
		return eachRow(ctx, pool, "SELECT "+rowColumns+" FROM operations WHERE id IN (SELECT value FROM json_each(?))", []any{string(list)}, func(rows *sql.Rows) error {
			op, err := scanRow(rows)
			ops = append(ops, op)
			return err
		})
	})
	if err != nil {
		return nil, false, Unavailable(err)
	}
	rank := make(map[string]int, len(ids))
	for i, id := range ids {
		rank[id] = i
	}
	slices.SortFunc(ops, func(a, b Operation) int { return rank[a.ID] - rank[b.ID] })
	return ops, cut && len(ops) > 0, nil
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

// FindReport returns the stored operation that a tidy report updates. Without one, it returns a blank under the key that is free for it.
func (s *Store) FindReport(ctx context.Context, report Operation) (op Operation, known bool, err error) {
	find := func(hasLongRef bool) {
		report.hasLongRef = hasLongRef
		op, known, err = s.selectOne(ctx, "INDEXED BY by_report WHERE principal = ? AND project = ? AND type = ? AND report_ref = ?",
			report.Principal, report.Project, report.Type, report.reportRef())
		op.hasLongRef = hasLongRef
	}
	if report.PipelineID != 0 {
		if find(true); known || err != nil {
			return op, known, err
		}
	}
	find(false)
	// A pipeline that was stored without its id is known by its commit.
	if isSame := op.PipelineID == report.PipelineID || op.PipelineID == 0 && cmp.Or(op.CommitSHA, report.CommitSHA) == report.CommitSHA; known && report.PipelineID != 0 && !isSame {
		return Operation{hasLongRef: true}, false, nil
	}
	return op, known, err
}

func (o Operation) reportRef() string {
	if o.hasLongRef {
		return fmt.Sprintf("%s (pipeline %d)", o.ExternalRef, o.PipelineID)
	}
	return o.ExternalRef
}

// storedMember is the SQL for a member of the document, which is null if that cannot be read.
func storedMember(name string) string {
	return "iif(json_valid(document), document ->> '" + name + "', NULL)"
}

// EarliestWithCommit returns the first other operation in op's project with op's commit.
// An earlier run of the same thing is no cause. One that op itself triggered is passed over, or an update of op would close a circle.
func (s *Store) EarliestWithCommit(ctx context.Context, op Operation) (Operation, bool, error) {
	return s.selectOne(ctx,
		"INDEXED BY by_commit WHERE commit_sha = ?1 AND project = ?2 AND id <> ?3 AND "+storedMember("triggered_by")+" IS NOT ?3"+
			" AND (type <> ?4 OR resource <> ?5) ORDER BY started_at, id",
		strings.ToLower(op.CommitSHA), op.Project, op.ID, op.Type, op.Resource)
}
