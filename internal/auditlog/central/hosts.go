package central

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// withHosts hops from host to host in the primary keys, which reads one entry for each, where DISTINCT would read all.
const withHosts = `
	WITH RECURSIVE hosts(host) AS (
		SELECT '' COLLATE "C"
		UNION ALL
		SELECT least(
			(SELECT min(host) FROM audit_lines WHERE host > hosts.host),
			(SELECT min(host) FROM audit_heads WHERE host > hosts.host))
		FROM hosts WHERE host IS NOT NULL)
	`

// Hosts lists every host that has rows or heads.
func (db *DB) Hosts(ctx context.Context) ([]string, error) {
	if err := db.prepare(ctx); err != nil {
		return nil, unavailable(err)
	}
	rows, _ := db.pool.Query(ctx, withHosts+"SELECT host FROM hosts WHERE host <> ''")
	hosts, err := pgx.CollectRows(rows, pgx.RowTo[string])
	return hosts, unavailable(err)
}
