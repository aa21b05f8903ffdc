package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func TestTheCentralTablesOfVersion1OpenWholeAndGrow(t *testing.T) {
	t.Parallel()
	db := rig.NewPostgres(t)
	db.Exec(rig.Read(t, "testdata/v1/central.sql"))
	stored := map[string]string{"alpha": centralCopy(t, db, "alpha"), "beta": centralCopy(t, db, "beta")}
	c := forwarding(t, db, "alpha", "AUDIT_ARCHIVE_DIR=archive", "OPS_RETENTION=36500d")
	c.Env = append(c.Env, "AUDIT_LOG_PATH="+filepath.Join(c.Dir, "data", "audit.log"))
	require.NoError(t, os.CopyFS(c.Dir, os.DirFS("testdata/v1")))
	require.Equal(t, c.History(), stored["alpha"], "the data folder is the one that alpha forwarded")
	assert.Regexp(t, `(?s)ok alpha, signed .*seq 1 to 7 .*ok beta, signed .*seq 1 to 9 `, c.OK("audit", "verify", "--central"))

	awaitForwarded(t, c.Start())
	c.Get("/audit?scope=fleet&count=true").Is(200, "total", "18")
	for host, lines := range stored {
		want := strings.Split(strings.TrimSpace(lines), "\n")
		entries := c.Entries("order=asc&host=" + host)
		require.Len(t, entries, len(want))
		for i, line := range want {
			assert.JSONEq(t, strings.TrimSuffix(line, "}")+`,"host":"`+host+`"}`, entries[i].Raw)
		}
	}
	c.Get("/audit?scope=fleet&resource=db").Is(200, "entries.#.host", `["beta"]`, "entries.0.resource", "web,db")
	c.Get("/audit?scope=fleet&until=2026-02-27").Is(200, "entries.#.host", `["beta","alpha"]`, "entries.0.resource", "ollama")

	report(c.Caller, 1, 3)
	awaitForwarded(t, c)
	c.Get("/audit?scope=fleet&count=true&limit=3").Is(200, "total", "21", "entries.#.seq", "[10,9,8]")
	assert.Equal(t, c.History(), centralCopy(t, db, "alpha"))
	assert.Equal(t, stored["beta"], centralCopy(t, db, "beta"))
	assert.Regexp(t, `(?s)ok alpha, signed .*seq 1 to 10 .*ok beta, signed .*seq 1 to 9 .*ok alpha, its own files`, c.OK("audit", "verify", "--central"))
}
