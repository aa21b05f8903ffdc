package central

import (
	"context"

	"github.com/jackc/pgx/v5"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
)

// withHosts hops from host to host in the primary keys, which reads one entry for each, where DISTINCT would read all.
const withHosts = `
	WITH RECURSIVE hosts(host) AS (
		SELECT least((SELECT min(host) FROM audit_lines), (SELECT min(host) FROM audit_heads))
		UNION ALL
		SELECT least(
			(SELECT min(host) FROM audit_lines WHERE host > hosts.host),
			(SELECT min(host) FROM audit_heads WHERE host > hosts.host))
		FROM hosts WHERE host IS NOT NULL)
	`

// Hosts lists every host that has rows or heads.
func (db *DB) Hosts(ctx context.Context) ([]string, error) {
	if err := db.prepare(ctx, db.pool); err != nil {
		return nil, unavailable(err)
	}
	rows, _ := db.pool.Query(ctx, withHosts+"SELECT host FROM hosts WHERE host IS NOT NULL")
	hosts, err := pgx.CollectRows(rows, pgx.RowTo[string])
	return hosts, unavailable(err)
}

// findHost returns the name under which this history has got furthest, or otherwise if it was never sent.
func (db *DB) findHost(ctx context.Context, open func() (*logfiles.Snapshot, error), otherwise string) (string, error) {
	if err := db.prepare(ctx, db.primary); err != nil {
		return "", err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	rows, _ := db.primary.Query(ctx, withHosts+`
		SELECT host, seq, sha256(line) FROM hosts,
		LATERAL (SELECT seq, line FROM audit_lines WHERE host = hosts.host ORDER BY position DESC LIMIT 1) AS last WHERE seq IS NOT NULL`)
	ends := map[chain.Link]string{}
	var host string
	var seq uint64
	var hash []byte
	_, err := pgx.ForEachRow(rows, []any{&host, &seq, &hash}, func() error {
		if end := (chain.Link{Seq: seq, Hash: chain.Hash(hash)}); ends[end] != otherwise {
			ends[end] = host
		}
		return nil
	})
	if err != nil || len(ends) == 0 {
		return otherwise, err
	}
	snapshot, err := open()
	if err != nil {
		return "", err
	}
	defer snapshot.Close()
	var found string
	var oldest chain.Link
	_, err = snapshot.LinesAfter(logfiles.Position{}, func(line logfiles.Line, _ logfiles.Position) bool {
		if oldest.Seq == 0 {
			oldest = chain.LinkOf(line.Text)
		}
		for _, link := range [...]chain.Link{chain.Before(line.Text), chain.LinkOf(line.Text)} {
			if host, has := ends[link]; has {
				found = host
			}
		}
		return true
	})
	if found != "" || err != nil {
		return found, err
	}
	// A data folder from a backup is behind its rows, but begins among them.
	err = db.primary.QueryRow(ctx, withHosts+`
		SELECT coalesce((SELECT host FROM hosts WHERE EXISTS (SELECT FROM audit_lines WHERE host = hosts.host AND seq = $1 AND sha256(line) = $2)
			ORDER BY host <> $3 LIMIT 1), $3)`, oldest.Seq, oldest.Hash[:], otherwise).Scan(&found)
	return found, err
}
