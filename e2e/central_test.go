package e2e

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"ops-controller/e2e/rig"
	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/central"
	"ops-controller/internal/auditlog/query/querytest"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/testkit"
)

func forwarding(t *testing.T, db *rig.Postgres, host string, env ...string) *rig.Controller {
	return rig.NewController(t, append([]string{"AUDIT_CENTRAL_URL=" + db.URL("postgres"), "OPS_HOST_NAME=" + host, "OPS_RATE_LIMIT=0"}, env...)...)
}

func awaitForwarded(t *testing.T, c *rig.Controller) {
	t.Helper()
	rig.Await(t, "the lag to end", func() bool {
		metrics := c.Get("/metrics").Body
		return strings.Contains(metrics, "central_lag_lines 0\n") && strings.Contains(metrics, "central_up 1\n")
	})
}

func centralCopy(t *testing.T, db *rig.Postgres, host string) string {
	var lines []byte
	require.NoError(t, db.Connect().QueryRow(t.Context(),
		`SELECT string_agg(line || '\x0a'::bytea, '' ORDER BY position) FROM audit_lines WHERE host = $1`, host).Scan(&lines))
	return string(lines)
}

func TestThreeHostsReachTheCentralHistoryThroughCrashesOnBothSides(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	var hosts []*rig.Controller
	var loads []*load
	for i := range 3 {
		c := forwarding(t, db, fmt.Sprint("host", i), "AUDIT_LOG_MAX_BYTES=16k", "AUDIT_ARCHIVE_DIR=archive")
		c.Launch() // together, so that they race to create the tables
		hosts, loads = append(hosts, c), append(loads, startLoad(t, c.Caller, 2, 2*time.Millisecond))
	}
	for round := range 9 {
		loads[round%3].awaitMore(t, 150)
		hosts[round%3].Kill()
		hosts[round%3].Launch()
		switch round % 4 {
		case 1:
			db.Crash()
		case 2:
			db.Start()
		}
	}
	for i, c := range hosts {
		loads[i].awaitMore(t, 10)
		loads[i].end()
		awaitForwarded(t, c)
	}
	last := hosts[2]
	last.Get("/audit?host=host0&limit=1").Is(200, "entries.0.host", "host0", "entries.0.seq", hosts[0].Last().Get("seq").Raw)
	for i, c := range hosts {
		loads[i].checkHistory(t, c)
		assert.Equal(t, c.History(), centralCopy(t, db, fmt.Sprint("host", i)))
	}
	assert.Equal(t, 4, strings.Count(last.OK("audit", "verify", "--central"), "ok host"), "three copies, and its own files")

	for want, tampering := range map[string]string{
		"host1:7: edited":  `UPDATE audit_lines SET line = overlay(line PLACING 'X' FROM 50) WHERE host = 'host1' AND seq = 7`,
		"host0:9: edited":  `UPDATE audit_lines SET actor = 'nobody' WHERE host = 'host0' AND seq = 9`,
		"host2:6: missing": `DELETE FROM audit_lines WHERE host = 'host2' AND seq = 5`,
		"short_of_head":    `DELETE FROM audit_lines WHERE host = 'host0' AND seq = (SELECT max(seq) FROM audit_lines WHERE host = 'host0')`,
	} {
		db.Exec(tampering)
		result := last.CLI("audit", "verify", "--central")
		assert.Equal(t, 1, result.Status)
		assert.Contains(t, result.Out, want)
	}
}

func TestTheFleetIsReadWithTheSameFiltersAndRolesByARoleThatOnlyInserts(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	first := forwarding(t, db, "first")
	rig.Write(t, first.Data("audit.log"), oldLog)
	first.Start().Post("/audit", `{"action":"nul","resource":"a\u0000b","result":"ok"}`).Is(201)
	awaitForwarded(t, first)
	db.Exec(strings.Join(blocks(t, "many-hosts.md", "sql"), "")) // which makes the role forwarder
	c := forwarding(t, db, "second", "AUDIT_CENTRAL_URL="+db.URL("forwarder"))
	c.Configure("services: [web]\n" + mcpConfig + everyRole)
	c.Start().As("ci").Post("/mcp/add", addFetch).Is(200)
	awaitForwarded(t, c)

	c.Get("/audit?scope=fleet&count=true").Is(200, "total", "4", "entries.#.host", `["second","first","first","first"]`)
	for _, query := range []string{"resource=a%00b", "resource=caf%C3%A9", "q=CAF%C3%89", "until=2026-02-27"} {
		assert.Equal(t, []string{"first"}, rig.Pluck(c.Entries("scope=fleet&"+query), "host"), query)
	}
	c.As("ci").Get("/audit?scope=fleet").Is(200, "entries.#.principal", `["ci"]`)
	assert.Regexp(t, `^HOST .*\nfirst .* nul `, c.OK("audit", "query", "--host", "first"))
	assert.Contains(t, c.OK("audit", "export", "--scope", "fleet", "--format", "csv"), "\r\nfirst,2026-02-27")
	assert.Contains(t, rig.LoggedIn(c.Caller, rig.AdminToken).Get("/ui/audit?scope=fleet").Is(200).Body, `<span class="tag">first</span>`)
	c.OK("audit", "verify", "--central")

	third := forwarding(t, db, "third")
	seen := `{"ts":"2026-03-01T00:00:00.000Z","action":"container_stop","resource":"web","actor":"docker","resource_type":"service","observed":true}` + "\n"
	rig.Write(t, third.Data("audit.log"), seen+strings.Replace(seen, "web", "db", 1))
	report(third.Start().Caller, 1, 1)
	awaitForwarded(t, third)
	c.Get("/audit?scope=fleet&observed=true&count=true").Is(200, "total", "2")
	c.As("ci").Get("/audit?scope=fleet&count=true").Is(200, "total", "2", "entries.#.resource", `["fetch","web"]`)

	db.Crash()
	c.Post("/mcp/add", addFetch).Is(200)
	assert.NotContains(t, c.Get("/audit?scope=fleet").Is(503, "code", "central_unavailable").Body+c.Log.String(), "database-password")
}

func TestLinesWaitInTheSpoolAndALossPastItsCapIsRecorded(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	db.Crash()
	roomy := forwarding(t, db, "roomy", "AUDIT_LOG_MAX_BYTES=2k").Start()
	tight := forwarding(t, db, "tight", "AUDIT_LOG_MAX_BYTES=2k", "AUDIT_CENTRAL_SPOOL_MAX_BYTES=8k").Start()
	report(roomy.Caller, 1, 200)
	report(tight.Caller, 1, 200)
	assert.Contains(t, roomy.Get("/metrics").Body, "central_lag_lines 200\n")
	rig.Await(t, "the lag's age", func() bool { return metric(t, roomy, "central_lag_seconds") > 0 })
	written := roomy.History()
	tight.AwaitText(t, "spool was full")
	rig.Await(t, "the count", func() bool { return metric(t, tight, "central_lost_bytes_total") > 0 })

	db.Start()
	awaitForwarded(t, roomy)
	assert.Equal(t, 200, strings.Count(written, "\n"))
	assert.Equal(t, written, centralCopy(t, db, "roomy"))
	rig.Await(t, "the spool to empty", func() bool {
		held, _ := os.ReadDir(roomy.Data("audit.held"))
		return len(held) == 0
	})
	roomy.OK("audit", "verify")
	awaitForwarded(t, tight)
	assert.Contains(t, centralCopy(t, db, "tight"), `"cause":"spool_overflow"`)
}

func TestAHostThatGoesBackInTimeIsCaughtAndItsNewLinesAreKept(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	c := forwarding(t, db, "host").Start()
	report(c.Caller, 1, 3)
	c.Stop()
	backup := t.TempDir() + "/backup"
	rig.Run(t, "cp", "-a", c.Data(""), backup)
	report(c.Start().Caller, 4, 6)
	awaitForwarded(t, c)
	c.Stop()
	original := c.History()

	require.NoError(t, os.RemoveAll(c.Data("")))
	rig.Run(t, "cp", "-a", backup, c.Data(""))
	c.OK("audit", "verify")
	assert.Contains(t, c.CLI("audit", "verify", "--central").Out, "the central history signs seq 6")

	report(c.Start().Caller, 104, 105)
	awaitForwarded(t, c)
	assert.Equal(t, original+strings.SplitAfterN(c.History(), "\n", 4)[3], centralCopy(t, db, "host"))
	assert.Contains(t, c.CLI("audit", "verify", "--central").Out, "restored from a backup")

	reinstalled := forwarding(t, db, "host")
	c.Stop()
	report(reinstalled.Start().Caller, 201, 202)
	awaitForwarded(t, reinstalled)
	assert.True(t, strings.HasSuffix(centralCopy(t, db, "host"), reinstalled.History()))
	assert.Contains(t, reinstalled.CLI("audit", "verify", "--central").Out, "reinstalled")
}

func TestLinesWrittenWhileForwardingBeginsStillGetTheirHead(t *testing.T) {
	t.Parallel()
	db, err := central.Open(rig.NewPostgres(t).URL("postgres"), new(redact.Scrubber))
	require.NoError(t, err)
	defer db.Close()
	log, _ := testkit.OpenLog(t)
	for range 20 {
		// A new forwarder asks the database between taking the head and reading the files.
		forwarder := &central.Forwarder{DB: db, Log: log, Host: "host"}
		var writer sync.WaitGroup
		writer.Go(func() { assert.NoError(t, log.Record(rig.Sample(1))) })
		require.NoError(t, forwarder.Forward(t.Context()))
		writer.Wait()
		require.NoError(t, forwarder.Forward(t.Context()))
		report, err := db.Verify(t.Context(), "host", "", 0)
		require.NoError(t, err)
		require.Equal(t, log.Newest().Seq, report.SignedSeq)
	}
}

func TestEveryCentralQueryEqualsANaiveScan(t *testing.T) {
	t.Parallel()
	db, err := central.Open(rig.NewPostgres(t).URL("postgres"), new(redact.Scrubber))
	require.NoError(t, err)
	defer db.Close()
	ctx, root := t.Context(), t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		h := querytest.NewHistory(t, root, func(o *auditlog.Options) { o.Hold = true })
		forwarder := &central.Forwarder{DB: db, Log: h.Log, Host: rig.UniqueName()}
		grow := func() {
			h.Grow(t)
			require.NoError(t, forwarder.Forward(ctx))
		}
		grow()
		filter := querytest.DrawFilter(t)
		filter.Hosts = []string{forwarder.Host}
		querytest.Check(t, h, db, filter, func(line []byte) string {
			return strings.TrimSuffix(string(line), `,"host":"`+forwarder.Host+`"}`) + "}"
		}, grow)
	})
}

func TestTheChartGivesUpOnARangeThatTakesTooLong(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	c := forwarding(t, db, "host").Start()
	report(c.Caller, 1, 3)
	awaitForwarded(t, c)
	session := rig.LoggedIn(c.Caller, rig.AdminToken)
	assert.Contains(t, session.Get("/ui/audit/chart?scope=fleet").Is(200).Body, "<svg")
	_, err := db.Connect().Exec(t.Context(), "BEGIN; LOCK TABLE audit_lines")
	require.NoError(t, err)
	assert.Contains(t, session.Get("/ui/audit/chart?scope=fleet").Is(200).Body, "narrow the range")
}
