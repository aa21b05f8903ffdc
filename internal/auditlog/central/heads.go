package central

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"

	"ops-controller/internal/auditlog/chain"
)

// LatestHead returns the last signed head that a host sent, or nil.
func (db *DB) LatestHead(ctx context.Context, host string) (note []byte, err error) {
	err = db.pool.QueryRow(ctx, "SELECT note FROM audit_heads WHERE host = $1 ORDER BY position DESC LIMIT 1", host).Scan(&note)
	if errors.Is(err, pgx.ErrNoRows) {
		return nil, nil
	}
	return note, unavailable(err)
}

func openHead(note, key string) (chain.Head, error) {
	verifier, err := chain.ParseVerifier(key)
	if err != nil {
		return chain.Head{}, err
	}
	return verifier.Open([]byte(note))
}

// trust is what a host's heads say of its rows as a whole, which a check must know before it begins.
type trust struct {
	claim chain.Claim
	// firstKey must have signed the first head.
	firstKey string
	oldest   uint64
}

// readTrust believes only the heads of key, or of the first head's, and their successors: any host can add a head under any name.
func (db *DB) readTrust(ctx context.Context, host, key string) (trust, error) {
	if err := db.prepare(ctx, db.pool); err != nil {
		return trust{}, err
	}
	rows, _ := db.pool.Query(ctx, `
		SELECT note, verifier FROM audit_heads
		WHERE host = $1 AND (note ~ '\n(handover|acknowledged) ' OR position = (SELECT min(position) FROM audit_heads WHERE host = $1))
		ORDER BY position`, host)
	t := trust{firstKey: key}
	var note, verifier, firstNote, firstKey string
	var last chain.Head
	_, err := pgx.ForEachRow(rows, []any{&note, &verifier}, func() error {
		if firstNote == "" {
			firstNote, firstKey, key = note, verifier, cmp.Or(key, verifier)
			t.firstKey = key
		}
		if says := chain.Peek([]byte(note)); slices.Equal(says.Accepted, last.Accepted) && slices.Equal(says.Handovers, last.Handovers) {
			return nil
		}
		if head, err := openHead(note, key); err == nil {
			if last = head; slices.ContainsFunc(head.Handovers, func(o chain.Handover) bool { return o.From == firstKey }) {
				t.firstKey = firstKey
			}
			t.accept(head.Accepted)
		}
		return nil
	})
	if first, err := openHead(firstNote, t.firstKey); err == nil && !first.Brief {
		t.claim.Began, t.claim.Old, t.claim.KnowsOld = first.Began, first.Old, !first.Inherited
		if !first.Inherited {
			t.oldest = first.Oldest()
		}
	}
	return t, err
}

// accept adds one head's acknowledgements. A host forgets them with their lines, but here those stay.
func (t *trust) accept(accepted []chain.Acceptance) {
	known := map[chain.Acceptance]bool{}
	for _, a := range t.claim.Accepted {
		known[a] = true
	}
	for _, a := range accepted {
		if !known[a] {
			t.claim.Accepted = append(t.claim.Accepted, a)
		}
	}
}
