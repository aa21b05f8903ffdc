package bench

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func BenchmarkCentral(b *testing.B) {
	const lines = 500_000
	// Two servers, so that the look-ups can take turns.
	small, large := rig.NewPostgres(b), rig.NewPostgres(b)
	forward := func(db *rig.Postgres) (*rig.Controller, float64) {
		c := rig.NewController(b, "AUDIT_LOG_MAX_BYTES=4GiB", "OPS_HOST_NAME=host0", "AUDIT_CENTRAL_URL="+db.URL("postgres"))
		c.WriteHistory(lines)
		return c, millis(func() {
			c.Start()
			rig.Await(b, "the copy", func() bool {
				metrics, err := c.Try(b.Context(), "GET", "/metrics", "")
				return err == nil && strings.Contains(metrics.Body, "central_lag_lines 0\n")
			})
		})()
	}
	few, took := forward(small)
	few.Stop() // or it would fill the emptied table again
	conn := small.Connect()
	var rows bytes.Buffer
	_, err := conn.PgConn().CopyTo(b.Context(), &rows, "COPY audit_lines TO STDOUT (FORMAT binary)")
	require.NoError(b, err)
	var tableBytes float64
	require.NoError(b, conn.QueryRow(b.Context(), "SELECT pg_total_relation_size('audit_lines')").Scan(&tableBytes))
	small.Exec("TRUNCATE audit_lines")
	small.Exec("CHECKPOINT")
	plain := millis(func() {
		_, err := conn.PgConn().CopyFrom(b.Context(), &rows, "COPY audit_lines FROM STDIN (FORMAT binary)")
		require.NoError(b, err)
	})()
	compare("forward 500,000 lines to PostgreSQL", "plain `COPY`", perSecond, lines/took*1000, lines/plain*1000, atLeast(0.5))
	fmt.Printf("| size of a row with its indexes | %.0f bytes | | | | |\n", tableBytes/lines)

	// Nine more hosts, with the same lines under other ids.
	many, _ := forward(large)
	large.Exec(`INSERT INTO audit_lines
		SELECT 'host' || n, position, sort_at, file_key, file_repeat, file_offset, line, readable, seq, ts, pulled, action, resource, resource_type,
			actor, principal, result, project, ip, correlation_id || '-' || n, md5(execution_id || n), operation_id
		FROM audit_lines, generate_series(1, 9) AS n ORDER BY position`)
	lookUp := func(db *rig.Postgres, c *rig.Controller) func() float64 {
		db.Exec("VACUUM ANALYZE")
		db.Exec("CHECKPOINT")
		require.Len(b, c.Entries("scope=fleet&execution_id="+rig.SampleID(7)), 1)
		n := 0
		return func() float64 {
			n = (n + 7919) % lines
			return get(b, c.Caller, "/audit?scope=fleet&execution_id="+rig.SampleID(n))()
		}
	}
	times := sideBySide(1000, lookUp(large, many), lookUp(small, few.Start()))
	compare("look up an execution among 5,000,000 rows", "among 500,000", "ms", times[0], times[1], atMost(2))
}
