package central

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"

	"github.com/jackc/pgx/v5"
)

// A batch ends at whichever bound it reaches first.
const (
	maxBatchRows  = 5000
	maxBatchBytes = 2 << 20
)

// hostCopy is the state of one host's rows.
type hostCopy struct {
	db   *DB
	host string
	// last is the newest row, or for its source and line the last local line dealt with.
	last   row
	maxSeq int64
	top    top
	// hasSent says that last is a line of this host's own.
	hasSent bool
	// former, if set, is the copy as this process last left it, when rows have come after that.
	former *hostCopy
	// isShared says that those rows are another controller's.
	isShared bool
	// unchained counts the stored lines without a seq that a rescan has yet to meet.
	unchained map[chain.Hash]int

	// head is the link up to which all is sent, if reached.
	head    chain.Link
	reached bool
}

type signedHead struct {
	link           chain.Link
	note, verifier string
}

// resume asks the database how far the host's copy has got, and how that compares with the former one, if there was one.
func (db *DB) resume(ctx context.Context, host string, former *hostCopy) (*hostCopy, standing, error) {
	if err := db.prepare(ctx, db.primary); err != nil {
		return nil, asLeft, err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	c := &hostCopy{db: db, host: host}
	last := &c.last
	err := db.primary.QueryRow(ctx, `
		SELECT position, least(greatest(sort_at, '0001-01-01Z'), now() + interval '1 day'), file_key, file_repeat, file_offset, line, (SELECT coalesce(max(seq), 0) FROM audit_lines WHERE host = $1)
		FROM audit_lines WHERE host = $1 ORDER BY position DESC LIMIT 1`, host).
		Scan(&last.position, &last.sortAt, &last.source.Key, &last.source.Repeat, &last.source.Offset, &last.line, &c.maxSeq)
	if err == nil {
		c.top = top{position: last.position, hash: chain.HashOf(last.line)}
	} else if !errors.Is(err, pgx.ErrNoRows) {
		return nil, asLeft, err
	}
	if former == nil {
		return c, asLeft, nil
	}
	found, err := former.top.compare(ctx, db.primary, host)
	if found == overtaken && former.hasSent {
		former.former, c.former = nil, former
	}
	return c, found, err
}

// extend sends the local lines after the last one sent, up to head. It tells sent of each batch.
func (c *hostCopy) extend(ctx context.Context, open func() (*logfiles.Snapshot, error), head signedHead, sent func(logfiles.Position, uint64)) error {
	snapshot, err := open()
	if err != nil {
		return err
	}
	defer snapshot.Close()
	start, err := c.findPlace(ctx, snapshot)
	if err != nil {
		return err
	}
	// The snapshot may be newer than the head. What lies beyond waits for a head that signs it.
	isBeyond := func(line []byte) bool {
		return head.link.Seq == 0 && chain.SeqOf(line) > 0 || head.signs(c.last.line)
	}
	var batch []row
	size := 0
	flush := func() error {
		err := c.send(ctx, batch, head)
		if batch, size = batch[:0], 0; err == nil {
			sent(c.last.source, chain.SeqOf(c.last.line))
		}
		return err
	}
	var sendErr error
	_, err = snapshot.LinesAfter(start, func(line logfiles.Line, at logfiles.Position) bool {
		if isBeyond(line.Text) {
			return false
		}
		batch, size = append(batch, row{source: at, line: bytes.Clone(line.Text)}), size+len(line.Text)
		if len(batch) >= maxBatchRows || size >= maxBatchBytes {
			sendErr = flush()
		}
		return sendErr == nil && !head.signs(line.Text)
	})
	if err = errors.Join(sendErr, err); err == nil {
		err = flush()
	}
	c.head, c.reached = head.link, err == nil
	return err
}

func (h signedHead) signs(line []byte) bool {
	return line != nil && chain.SeqOf(line) == h.link.Seq && sha256.Sum256(line) == h.link.Hash
}

// findPlace returns the position after the last line sent. If that line is not where it was, because the host
// was restored or its files were dropped or changed, all local lines are gone through again.
func (c *hostCopy) findPlace(ctx context.Context, snapshot *logfiles.Snapshot) (logfiles.Position, error) {
	if c.last.line == nil {
		return logfiles.Position{}, nil
	}
	after, found, err := c.last.locate(snapshot)
	if !found && err == nil && c.former != nil {
		if after, found, err = c.former.last.locate(snapshot); found {
			c.last.source, c.last.line, c.isShared = c.former.last.source, c.former.last.line, true
		}
	}
	if c.former = nil; found || err != nil {
		c.hasSent = c.hasSent || found
		return after, err
	}
	c.unchained = map[chain.Hash]int{}
	return logfiles.Position{}, c.countStored(ctx, c.unchained, "seq IS NULL")
}

// locate returns the position after the row's line, if that is still where it came from.
func (r *row) locate(snapshot *logfiles.Snapshot) (after logfiles.Position, found bool, err error) {
	after, err = snapshot.LinesAfter(r.source, func(line logfiles.Line, at logfiles.Position) bool {
		found = at == r.source && bytes.Equal(line.Text, r.line)
		return false
	})
	return after, found, err
}

func (c *hostCopy) countStored(ctx context.Context, counts map[chain.Hash]int, condition string, args ...any) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	rows, _ := c.db.primary.Query(ctx, "SELECT sha256(line) FROM audit_lines WHERE host = $1 AND "+condition, append([]any{c.host}, args...)...)
	var hash []byte
	_, err := pgx.ForEachRow(rows, []any{&hash}, func() error {
		counts[chain.Hash(hash)]++
		return nil
	})
	return err
}

// withoutStored drops the lines that are there already. A line that only shares its seq with one is kept.
func (c *hostCopy) withoutStored(ctx context.Context, batch []row) ([]row, error) {
	var reused []int64
	for i := range batch {
		r := &batch[i]
		if r.columns = columnsOf(r.line); r.seq.Valid && r.seq.Int64 <= c.maxSeq {
			reused = append(reused, r.seq.Int64)
		}
	}
	chained := map[chain.Hash]int{}
	if len(reused) > 0 {
		if err := c.countStored(ctx, chained, "seq = ANY($2)", reused); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(batch, func(r row) bool {
		stored := chained
		if !r.seq.Valid {
			stored = c.unchained
		}
		if len(stored) == 0 || stored[sha256.Sum256(r.line)] == 0 {
			return false
		}
		stored[sha256.Sum256(r.line)]--
		return true
	}), nil
}

// send stores a batch in one transaction, with head if that signs the batch's last line.
// If an earlier try is still on its way in, the primary key lets only one of the two succeed.
func (c *hostCopy) send(ctx context.Context, batch []row, head signedHead) error {
	if len(batch) == 0 {
		return nil
	}
	last := batch[len(batch)-1]
	last.position, last.sortAt = c.last.position, c.last.sortAt
	fresh, err := c.withoutStored(ctx, batch)
	if err != nil {
		return err
	}
	now := time.Now()
	for i := range fresh {
		r := &fresh[i]
		at := r.ts.Time
		if at.After(now) {
			at = now
		}
		if at.After(last.sortAt) {
			last.sortAt = at
		}
		last.position++
		r.position, r.sortAt, c.maxSeq = last.position, last.sortAt, max(c.maxSeq, r.seq.Int64)
	}
	if len(fresh) > 0 {
		if err := c.insert(ctx, fresh, head); err != nil {
			return err
		}
		c.top = top{position: last.position, hash: chain.HashOf(fresh[len(fresh)-1].line)}
	}
	c.last, c.hasSent = last, true
	return nil
}

func (c *hostCopy) insert(ctx context.Context, rows []row, head signedHead) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	return pgx.BeginFunc(ctx, c.db.primary, func(tx pgx.Tx) error {
		if err := c.requireAsLeft(ctx, tx); err != nil {
			return err
		}
		_, err := tx.CopyFrom(ctx, pgx.Identifier{"audit_lines"}, allColumns, pgx.CopyFromSlice(len(rows), func(i int) ([]any, error) {
			return rows[i].values(c.host), nil
		}))
		if last := rows[len(rows)-1]; err == nil && head.signs(last.line) {
			_, err = tx.Exec(ctx, "INSERT INTO audit_heads (host, position, note, verifier) VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
				c.host, last.position, head.note, head.verifier)
		}
		return err
	})
}
