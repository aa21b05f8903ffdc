package central

import (
	"context"
	"crypto/sha256"
	"errors"
	"math"
	"strings"

	"ops-controller/internal/auditlog/chain"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// HostReport is the outcome of verifying one host's copy. A finding's line is the row's position.
type HostReport struct {
	Host string `json:"host"`
	// Verifier is the key that signed the host's heads. Compare it with the host's own.
	Verifier string `json:"verifier,omitempty"`
	// Local says that the report is on the host's own files.
	Local bool `json:"local,omitempty"`
	chain.Report
}

// Hosts lists every host that has rows or heads.
func (db *DB) Hosts(ctx context.Context) ([]string, error) {
	if err := db.prepare(ctx); err != nil {
		return nil, unavailable(err)
	}
	// Hopping from host to host in the primary keys reads one entry for each, where DISTINCT would read all.
	rows, _ := db.pool.Query(ctx, `
		WITH RECURSIVE hosts(host) AS (
			SELECT '' COLLATE "C"
			UNION ALL
			SELECT least(
				(SELECT min(host) FROM audit_lines WHERE host > hosts.host),
				(SELECT min(host) FROM audit_heads WHERE host > hosts.host))
			FROM hosts WHERE host IS NOT NULL)
		SELECT host FROM hosts WHERE host <> ''`)
	hosts, err := pgx.CollectRows(rows, pgx.RowTo[string])
	return hosts, unavailable(err)
}

// LatestHead returns the last signed head that a host sent, or nil.
func (db *DB) LatestHead(ctx context.Context, host string) (note []byte, err error) {
	err = db.pool.QueryRow(ctx, "SELECT note FROM audit_heads WHERE host = $1 ORDER BY position DESC LIMIT 1", host).Scan(&note)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	}
	return note, unavailable(err)
}

// Verify checks a host's rows against their chain, their columns and their signed heads.
// The heads must be signed by key, or if that is empty, all by the key of the first.
func (db *DB) Verify(ctx context.Context, host, key string, from uint64) (HostReport, error) {
	v := hostCheck{Check: chain.NewCheck(), host: host, key: key}
	v.From = from
	v.Oldest = func() uint64 {
		if v.lastSeq == 0 {
			return math.MaxInt64 // a host may have begun to forward at any seq
		}
		return 1
	}
	rows, _ := db.pool.Query(ctx, `
		SELECT position, line, note, verifier, coalesce(readable, false), `+strings.Join(derivedColumns[1:], ", ")+`
		FROM (SELECT * FROM audit_lines WHERE host = $1) AS lines
		FULL JOIN (SELECT position, note, verifier FROM audit_heads WHERE host = $1) AS heads USING (position)
		ORDER BY position`, host)
	var r row
	var note, verifier pgtype.Text
	_, err := pgx.ForEachRow(rows, append([]any{&r.position, &r.line, &note, &verifier}, r.targets()...), func() error {
		if r.line != nil {
			v.checkRow(&r)
		}
		if note.Valid {
			v.checkHead(&r, note.String, verifier.String)
		}
		return nil
	})
	at := chain.Finding{File: host, Line: int(v.position)}
	if v.lastSeq > 0 && !v.hasHead {
		v.Break(at, chain.BreakNoHead, "the host has no signed head here, so its chain may have been rewritten or cut")
	} else if v.signedAt < v.position && v.lastSeq > 0 {
		v.Note(at, "unsigned", "the last %d rows have no signed head yet", v.position-v.signedAt)
	}
	report := HostReport{Host: host, Verifier: v.key, Report: v.Finish()}
	report.SignedSeq = v.signedSeq
	return report, unavailable(err)
}

type hostCheck struct {
	*chain.Check
	host, key          string
	position, signedAt int64
	lastSeq, signedSeq uint64
	hasHead            bool
}

func (v *hostCheck) checkRow(r *row) {
	seq := chain.SeqOf(r.line)
	at := chain.Finding{File: v.host, Line: int(r.position), Seq: seq}
	// Between chained lines, the chain tells of missing rows itself.
	if r.position != v.position+1 && v.lastSeq == 0 {
		v.Break(at, chain.BreakMissing, "%d rows are missing before this one", r.position-v.position-1)
	}
	if derived := columnsOf(r.line); !derived.equal(&r.columns) {
		v.Break(at, chain.BreakEdited, "the row's columns do not match its line")
	}
	v.Add(v.host, int(r.position), r.line)
	v.position, v.lastSeq = r.position, max(v.lastSeq, seq)
}

func (v *hostCheck) checkHead(r *row, note, key string) {
	at := chain.Finding{File: v.host, Line: int(r.position), Seq: chain.SeqOf(r.line)}
	if v.hasHead = true; v.key != "" && key != v.key {
		v.Break(at, chain.BreakBadHead, "from here the heads are signed by %s, not %s: the host was reinstalled, or the heads are forged", key, v.key)
	}
	v.key = key
	verifier, err := chain.ParseVerifier(key)
	var head chain.Head
	if err == nil {
		head, err = verifier.Open([]byte(note))
	}
	switch {
	case err != nil:
		v.Break(at, chain.BreakBadHead, "%v", err)
	case r.line == nil:
		at.Seq = head.Newest.Seq
		v.Break(at, chain.BreakShortOfHead, "a head signs seq %d, but its row is gone", head.Newest.Seq)
	case head.Newest.Hash != sha256.Sum256(r.line):
		v.Break(at, chain.BreakHeadMismatch, "this is not the line that the host signed as seq %d", head.Newest.Seq)
	default:
		v.signedAt, v.signedSeq = r.position, head.Newest.Seq
	}
}
