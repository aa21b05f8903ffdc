package bench

import (
	"database/sql"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// withOperations multiplies a completed and a failed operation in the database, until one in a hundred of count has failed.
func withOperations(b *testing.B, count int) *rig.Controller {
	c := rig.Start(b, "")
	for _, status := range []string{"completed", "failed"} {
		c.Post("/operations", `{"project":"shop","type":"deploy","resource":"api","steps":[{"name":"build","status":"`+status+`"}]}`).Is(201)
	}
	c.Stop()
	db, err := sql.Open("sqlite", c.Data("operations.db")+"?_pragma=synchronous(OFF)&_pragma=cache_size(-500000)")
	require.NoError(b, err)
	_, err = db.Exec(`
		WITH RECURSIVE counter(n) AS (SELECT 3 UNION ALL SELECT n + 1 FROM counter WHERE n < ?),
			model AS MATERIALIZED (SELECT * FROM operations)
		INSERT INTO operations
		SELECT id || n, project, type, resource, status, principal, execution_id || n, commit_sha, NULL, started_at - n, saved_at, NULL, 0,
			json_set(document, '$.id', id || n)
		FROM counter JOIN model ON status = iif(n % 100 = 0, 'failed', 'completed')`, count)
	require.NoError(b, err)
	require.NoError(b, db.Close())
	c.Start().Get("/operations?status=failed").Is(200, "data.#", "50")
	return c
}

func BenchmarkListOperations(b *testing.B) {
	many, few := withOperations(b, 1_000_000), withOperations(b, 10_000)
	times := sideBySide(500, get(b, many.Caller, "/operations?status=failed"), get(b, few.Caller, "/operations?status=failed"))
	compare("list the failed among 1,000,000 operations", "among 10,000", "ms", times[0], times[1], atMost(2))
}

func BenchmarkRestart(b *testing.B) {
	p := rig.NewProject(b, "  web: *small")
	c := rig.Start(b, "services: [web]", p.Env...)
	engine, id := rig.NewCaller(b, "http://docker"), p.Containers("web")[0]
	engine.HTTP = &http.Client{Transport: rig.EngineTransport(b)}
	post := func(to rig.Caller, path, body string) func() float64 {
		return millis(func() {
			answer, err := to.Try(b.Context(), http.MethodPost, path, body)
			require.NoError(b, err)
			require.Less(b, answer.Status, http.StatusMultipleChoices)
		})
	}
	times := sideBySide(41, post(c.Caller, "/services/web/restart", `{"confirm":true}`), post(engine, "/containers/"+id+"/restart", ""))
	compare("restart a container", "the Engine API call", "ms", times[0], times[1], atMost(1.1))
}
