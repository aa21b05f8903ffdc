package central

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
)

// HostReport is the outcome of verifying one host's copy. A finding's line is the row's position.
type HostReport struct {
	Host string `json:"host"`
	// Verifier is the key that signed the host's last head. Compare it with the host's own.
	Verifier string `json:"verifier,omitempty"`
	// Local says that the report is on the host's own files.
	Local bool `json:"local,omitempty"`
	chain.Report
}

// Verify checks a host's rows against their chain, their columns and their signed heads.
// The heads must be signed by key, or if that is empty, by the key of the first; or by one that a handover ties to it.
func (db *DB) Verify(ctx context.Context, host, key string, from uint64) (HostReport, error) {
	trusted, err := db.readTrust(ctx, host, key)
	if err != nil {
		return HostReport{}, unavailable(err)
	}
	v := hostCheck{
		Check: chain.NewCheck(trusted.claim), host: host, key: trusted.firstKey, isPinned: key != "", oldest: trusted.oldest,
		left: map[string]bool{}, turns: map[int]bool{},
	}
	v.From = from
	rows, _ := db.pool.Query(ctx, `
		SELECT position, line, note, verifier, coalesce(readable AND isfinite(sort_at), false), seq, ts, array_replace(pulled, NULL, '(null)'),
			`+strings.Join(query.Fields, ", ")+`
		FROM (SELECT * FROM audit_lines WHERE host = $1) AS lines
		FULL JOIN (SELECT position, note, verifier FROM audit_heads WHERE host = $1) AS heads USING (position)
		ORDER BY position`, host)
	var r row
	var note, verifier pgtype.Text
	_, err = pgx.ForEachRow(rows, append([]any{&r.position, &r.line, &note, &verifier}, r.targets()...), func() error {
		if r.line != nil {
			v.checkRow(&r)
		}
		if note.Valid {
			v.checkHead(&r, note.String, verifier.String)
		}
		return nil
	})
	return v.finish(), unavailable(err)
}

type hostCheck struct {
	*chain.Check
	host, key string
	isPinned  bool
	// oldest, unless 0, is the seq from which on the host had every line when it sent its first head.
	oldest             uint64
	last               chain.Link
	position, signedAt int64
	signedSeq          uint64
	hasHead            bool

	// left has the keys that gave way to another without a handover, and turns the rows at which the key or the chain changes.
	left     map[string]bool
	turns    map[int]bool
	isShared bool
}

// breakAt records a break that is bound to its row.
func (v *hostCheck) breakAt(r *row, finding chain.Finding) {
	v.Break(finding, chain.BreakOver(finding.Cause, fmt.Append(nil, r.position, chain.HashOf(r.line), finding.Detail)))
}

func (v *hostCheck) checkRow(r *row) {
	link := chain.LinkOf(r.line)
	at := chain.Finding{File: v.host, Line: int(r.position), Seq: link.Seq}
	switch {
	case v.last.Seq > 0: // between chained lines, the chain tells of missing rows itself
		v.markTurn(at, link.Seq == 0 || chain.Before(r.line) != v.last)
	case r.position != v.position+1:
		v.breakAt(r, at.Saying(chain.BreakMissing, "%d rows are missing before this one", r.position-v.position-1))
	case v.oldest > 0 && link.Seq > v.oldest:
		v.Break(at.Saying(chain.BreakMissing, "the rows begin at seq %d, but the host had every line from seq %d on", link.Seq, v.oldest),
			chain.Break{Wanted: chain.Before(r.line).Mark()})
	}
	derived := columnsOf(r.line)
	if !derived.equal(&r.columns) {
		v.breakAt(r, at.Saying(chain.BreakEdited, "the row's columns do not match its line"))
	}
	if entry := record.Parse(r.line); derived.text("action") == record.ActionRepair && !entry.Get("reported").Bool() {
		v.isShared = v.isShared || entry.Get("metadata.cause").Str == record.CauseSharedName
	}
	v.Add(v.host, int(r.position), r.line)
	if v.position = r.position; link.Seq > 0 {
		v.last = link
	}
}

func (v *hostCheck) markTurn(at chain.Finding, isTurn bool) {
	const enough = 1000 // for the findings that are listed
	if isTurn && len(v.turns) < enough {
		v.turns[at.Line], v.turns[at.Line-1] = true, true
	}
}

func (v *hostCheck) checkHead(r *row, note, key string) {
	at := chain.Finding{File: v.host, Line: int(r.position), Seq: chain.SeqOf(r.line)}
	if key != v.key {
		if _, err := openHead(note, v.key); err != nil {
			v.breakKey(r, at, key)
		}
	}
	v.key, v.hasHead = key, true
	head, err := openHead(note, key)
	switch {
	case err != nil:
		v.breakAt(r, at.Saying(chain.BreakBadHead, "%v", err))
	case head.Signer != key:
		v.breakAt(r, at.Saying(chain.BreakBadHead, "the row names the key %s, but %s signed its head", key, head.Signer))
	case r.line == nil:
		at.Seq = head.Newest.Seq
		v.breakAt(r, at.Saying(chain.BreakShortOfHead, "a head signs seq %d, but its row is gone", head.Newest.Seq))
	case head.Newest.Hash != chain.HashOf(r.line):
		v.breakAt(r, at.Saying(chain.BreakHeadMismatch, "this is not the line that the host signed as seq %d", head.Newest.Seq))
	default:
		v.signedAt, v.signedSeq = r.position, head.Newest.Seq
	}
}

// breakKey reports a change of key without a handover. Only a pinned key can have acknowledged that, as anyone can add a first head.
func (v *hostCheck) breakKey(r *row, at chain.Finding, key string) {
	if v.markTurn(at, true); v.hasHead {
		v.isShared, v.left[v.key] = v.isShared || v.left[key], true
	}
	finding := at.Saying(chain.BreakBadHead, "from here the heads are signed by %s, not %s: the host was reinstalled, or the heads are forged", key, v.key)
	if v.isPinned {
		v.breakAt(r, finding)
	} else {
		v.Break(finding, chain.BreakOver(finding.Cause, []byte(rand.Text())))
	}
}

func (v *hostCheck) finish() HostReport {
	at := chain.Finding{File: v.host, Line: int(v.position)}
	if !v.hasHead {
		v.key = ""
		v.breakAt(&row{position: v.position}, at.Saying(chain.BreakNoHead, "the host has no signed head here, so its chain may have been rewritten or cut"))
	} else if v.signedAt < v.position && v.last.Seq > 0 {
		v.Note(at.Saying(chain.NoteUnsigned, "the last %d rows have no signed head yet", v.position-v.signedAt))
	}
	report := HostReport{Host: v.host, Verifier: v.key, Report: v.Finish()}
	report.SignedSeq = v.signedSeq
	// After a reinstall the old chain never comes back, so one that does is not taken for that.
	for i, finding := range report.Findings {
		if v.isShared && v.turns[finding.Line] {
			report.Findings[i] = finding.Saying(chain.BreakSharedName, "two controllers take turns under this name; give each its own OPS_HOST_NAME, or find who else adds rows")
		}
	}
	return report
}
