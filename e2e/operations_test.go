package e2e

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
)

const componentAdd = `{"project":"shop","type":"component.add","resource":"api","status":"completed","commit_sha":"9fceb02d0ae598e95dc970b74767f19372d61af8"}`

func failedPipeline(t *testing.T) string {
	return rig.Read(t, filepath.Join(rig.Root, "docs", "examples", "pipeline.json"))
}

func TestAFailedBuildLeadsBackToTheChangeThatCausedIt(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, everyRole)
	reporter := c.As("backup")
	change := reporter.Post("/operations", componentAdd).Is(201).Get("data.id").Str
	build := reporter.Post("/webhooks/woodpecker?project=shop", failedPipeline(t)).Is(201).Get("data.id").Str
	reporter.Post("/webhooks/woodpecker?project=shop", failedPipeline(t)).Is(201, "data.id", build)

	c.Get("/projects/shop/operations?status=failed").Is(200, "data.#", "1", "data.0.id", build, "data.0.type", "build",
		"data.0.steps_summary", "git ✓ → build-web ✓ → build-api ✗", "data.0.error", "build-api: exit code 1", "data.0.triggered_by", change)
	c.Get("/projects/shop/operations/"+change).Is(200, "data.type", "component.add")
	c.Get("/projects/other/operations/" + change).Is(404)
	c.Get("/operations?commit=9FCEB").Is(200, "data.#", "2")
	for id, result := range map[string]string{change: "ok", build: "error"} {
		c.Get("/audit?operation_id="+id).Is(200, "entries.#", "1", "entries.0.result", result, "entries.0.reported", "true")
	}
	assert.Regexp(t, `(?s)✓  git .*✗  build-api +\+\S+ +\S+s +exit code 1\n`, c.OK("operations", "show", build))
	assert.Contains(t, c.OK("operations", "list", "--status", "failed"), "git ✓ → build-web ✓ → build-api ✗")
}

func TestEachPipelineHasItsOwnRecordUntilItEnds(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	change := c.Post("/operations", componentAdd).Is(201).Get("data.id").Str
	post := func(id, number int, status, step string) rig.Answer {
		return c.Post("/webhooks/woodpecker?project=shop", fmt.Sprintf(`{"id":%d,"number":%d,"status":%q,"commit":%q,"workflows":[{"children":[
			{"name":"git","state":"success"},{"name":"test","state":%q},{"name":"report","state":"running"}]}]}`,
			id, number, status, gjson.Get(componentAdd, "commit_sha").Str, step))
	}
	ours := post(101, 7, "running", "running").Is(201, "data.status", "running", "data.external_ref", "7").Get("data.id").Str
	theirs := post(202, 7, "running", "running").Is(201, "data.status", "running", "data.external_ref", "7").Get("data.id").Str
	require.NotEqual(t, ours, theirs)
	assert.Len(t, c.Lines(), 1)
	post(202, 7, "running", "success").Is(201, "data.id", theirs, "data.status", "completed")
	post(101, 7, "running", "failure").Is(201, "data.id", ours, "data.status", "failed")
	post(101, 7, "running", "running").Is(201, "data.id", ours, "data.status", "failed")
	post(101, 7, "success", "failure").Is(409)
	assert.Equal(t, []string{"ok", "ok", "error"}, rig.Pluck(c.Lines(), "result"))

	post(303, 8, "success", "failure").Is(201, "data.status", "completed", "data.triggered_by", change)
	for range 2 {
		c.Post("/webhooks/woodpecker?project=other", `{"number":`+fmt.Sprint(len(c.Lines()))+`,"status":"success","commit":"abc"}`).Is(201, "data.triggered_by", "")
	}
}

func TestAReportIsUpdatedAndGetsOneLineWhenItEnds(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, everyRole)
	deploy := func(status string) string {
		return `{"project":"shop","type":"deploy","external_ref":"7","status":"` + status + `"}`
	}
	id := c.As("backup").Post("/operations", deploy("running")).Is(201, "data.status", "running").Get("data.id").Str
	c.Kill()
	c.Start().Get("/operations/"+id).Is(200, "data.status", "running")
	assert.Empty(t, c.Lines())
	for range 2 {
		c.As("backup").Post("/operations", deploy("completed")).Is(201, "data.id", id)
	}
	c.As("backup").Post("/operations", deploy("failed")).Is(409)
	withStep := func(name string) string {
		return `{"project":"shop","type":"deploy","external_ref":"7","started_at":"2001-01-01T00:00:00Z","steps":[{"name":"` + name + `","status":"completed"}]}`
	}
	for range 2 {
		filled := c.As("backup").Post("/operations", withStep("scan")).Is(201, "data.steps_summary", "scan ✓")
		assert.NotContains(t, filled.Get("data.started_at").Str, "2001")
	}
	c.As("backup").Post("/operations", withStep("other")).Is(409)
	assert.NotEqual(t, id, c.Post("/operations", deploy("running")).Is(201).Get("data.id").Str, "another token has its own")
	assert.Equal(t, []string{id}, rig.Pluck(c.Lines(), "operation_id"))
}

func TestOneExecutionComesBackTogether(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, "  web: *small")
	c := rig.Start(t, "services: [web]\n"+mcpConfig, p.Env...)
	for i, request := range [][2]string{{"/services/web/stop", confirm}, {"/mcp/add", addFetch}, {"/operations", componentAdd}, {"/audit", event("db")}} {
		c.With("X-Execution-ID", "run-1").With("X-Request-ID", fmt.Sprint("req-", i)).Post(request[0], request[1])
		c.Post("/mcp/add", addFetch).Is(200)
	}
	c.Get("/audit?execution_id=run-1&order=asc").Is(200, "entries.#.action", `["stop","mcp_add","component.add","backup.create"]`,
		"entries.#.correlation_id", `["req-0","req-1","req-2","req-3"]`)
	first := c.Get("/operations?execution_id=run-1&limit=2").Is(200, "data.#.request_id", `["req-2","req-1"]`)
	c.Get("/operations?execution_id=run-1&cursor="+first.Get("next_cursor").Str).Is(200, "data.#.request_id", `["req-0"]`)
}

func TestKilledAroundAStopEachOperationEndsWithOneLine(t *testing.T) {
	t.Parallel()
	for moment, wantState := range map[string]string{"before": "running", "during": "", "after": "exited", "answered": "exited"} {
		t.Run(moment, func(t *testing.T) {
			t.Parallel()
			p, proxy := rig.NewProject(t, "  slow: "+slowToStop), rig.NewDockerProxy(t)
			reached := make(chan struct{})
			proxy.Up(func(r *http.Request, pass func()) {
				isHeld := strings.HasSuffix(r.URL.Path, "/stop") && (moment == "before" || moment == "after")
				if !isHeld || moment == "after" {
					pass()
				}
				if isHeld {
					close(reached)
					<-r.Context().Done()
				}
			})
			c := rig.Start(t, "services: [slow]", append(p.Env, proxy.Env)...)
			id := c.Post("/services/slow/stop", `{"confirm":true,"async":true}`).Is(202).Get("operation_id").Str
			switch moment {
			case "during":
				awaitStopping(t, p)
			case "answered":
				c.AwaitOperation(id, "completed_at")
			default:
				<-reached
			}
			// The first kill ends the action. The others fall around recovery, by the time that a start takes.
			random := rand.New(rand.NewPCG(3, 4))
			for range 8 {
				c.Kill()
				c.Launch()
				time.Sleep(time.Duration(random.IntN(300)) * time.Millisecond)
			}
			c.Kill()
			op := c.Start().Operation(id)
			c.Get("/operations?status=running").Is(200, "data", "[]")
			require.Len(t, c.Lines("stop"), 1)
			if line := c.Lines("stop")[0]; moment == "answered" || moment == "during" && line.Get("result").Str == "ok" {
				rig.Has(t, line, "operation_id", id, "result", "ok")
				rig.Has(t, op, "status", "completed")
			} else {
				rig.Has(t, line, "operation_id", id, "result", "error", "metadata.error_code", "interrupted", "principal", "admin")
				assert.Contains(t, line.Get("detail").Str, "outcome is unknown")
				rig.Has(t, op, "status", "failed", "steps.#.status", `["completed","failed"]`)
			}
			assert.Contains(t, p.Inspect("slow", state), wantState)
			c.OK("audit", "verify")
		})
	}
}

func TestAFailureIsPostedWithRetriesAndMentionsNobody(t *testing.T) {
	t.Parallel()
	var attempts atomic.Int32
	answered, delivered := make(chan struct{}), make(chan string, 1)
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		<-answered
		if body, _ := io.ReadAll(r.Body); attempts.Add(1) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
		} else {
			delivered <- string(body)
		}
	}))
	defer hook.Close()
	c := rig.Start(t, mcpConfig, "OPS_ALERT_URL="+hook.URL+"/hook-secret")
	c.Post("/mcp/add", addFetch).Is(200)
	id := c.Post("/operations", `{"type":"deploy","resource":"@everyone","status":"failed","error":"ask <!channel>"}`).Is(201).Get("data.id").Str
	close(answered)

	alert := gjson.Parse(<-delivered)
	rig.Has(t, alert, "operation.id", id, "allowed_mentions.parse", "[]")
	for _, member := range []string{"text", "content"} {
		assert.Contains(t, alert.Get(member).Str, "channel")
		assert.NotRegexp(t, "@everyone|<!channel>", alert.Get(member).Str)
	}
	c.Stop()
	assert.EqualValues(t, 2, attempts.Load())
	assert.NotContains(t, c.Log.String(), "hook-secret")
}

func TestLinesOutliveTheirOperationsAndADamagedStoreIsSetAside(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig, "OPS_RETENTION=1s")
	id := c.Post("/mcp/add", addFetch).Is(200).Get("operation_id").Str
	rig.Await(t, "the operation to expire", func() bool { return c.Get("/operations/"+id).Status == 404 })
	assert.Len(t, c.Entries("operation_id="+id), 1)
	c.Stop()

	rig.Write(t, c.Data("operations.db"), strings.Repeat("not a database ", 500))
	c.Start().Post("/mcp/add", addFetch).Is(200)
	assert.Contains(t, c.Log.String(), "damaged, so it was set aside")
	aside, _ := filepath.Glob(c.Data("operations.db.damaged-*"))
	assert.Len(t, aside, 1)
}
