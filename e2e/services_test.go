package e2e

import (
	"context"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

const (
	startedAt = ".State.StartedAt"
	state     = ".State.Status"
	// slowToStop takes two seconds over SIGTERM, and then ends well.
	slowToStop = `{<<: *small, stop_grace_period: 30s, command: [sh, -c, "trap 'echo leaving; sleep 2; exit 0' TERM; sleep 9999 & wait"]}`
)

func TestStartStopAndRestartActOnEveryReplicaAndNothingElse(t *testing.T) {
	t.Parallel()
	p := rig.DefineProject(t, "  web: *small\n  db: *small\n  dashboard: *small\n")
	p.Compose("up", "-d", "--scale", "web=2")
	oneOff := p.Compose("run", "-d", "web")
	neighbour := rig.NewProject(t, "  web: *small\n")
	c := rig.Start(t, "services: [web, absent, {name: dashboard, actions: [logs, restart]}]", p.Env...)
	bystanders := func() string {
		return rig.Inspect(t, startedAt, oneOff) + rig.Inspect(t, state, oneOff) + neighbour.Inspect("web", startedAt) + p.Inspect("db", ".State")
	}
	untouched, before := bystanders(), strings.Fields(p.Inspect("web", startedAt))

	c.Get("/services").Is(200, "services.#.id", `["dashboard","db","web"]`, "services.#.actions", `[["restart","logs"],[],["start","stop","restart","logs","pull"]]`,
		"services.2.replicas", "2", "services.2.state", "running", "services.2.name", "web")
	c.Post("/services/web/restart", `{"dry_run":true}`).Is(200, "@ugly", `{"would":"restart","service":"web"}`)
	assert.Empty(t, c.Lines(), "reads and dry runs leave no line")

	answer := c.With("X-Request-ID", "req-1").Post("/services/web/restart", confirm).Is(200, "ok", "true", "service", "web", "action", "restarted")
	assert.Equal(t, "req-1", answer.Header.Get("X-Request-ID"))
	for _, started := range before {
		assert.NotContains(t, p.Inspect("web", startedAt), started)
	}
	rig.Has(t, c.Last(), "action", "restart", "resource", "web", "actor", "dashboard", "result", "ok", "detail", "", "correlation_id", "req-1",
		"resource_type", "service", "project", p.Name, "principal", "admin", "ip", "127.0.0.1", "seq", "1", "prev", strings.Repeat("0", 64),
		"execution_id", answer.Header.Get("X-Execution-ID"), "operation_id", answer.Get("operation_id").Str)
	assert.Regexp(t, `^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$`, c.Last().Get("ts").Str)
	assert.Regexp(t, `^find web ✓ → restart \S+1 ✓ → restart \S+2 ✓$`, c.Operation(answer.Get("operation_id").Str).Get("steps_summary").Str)

	for _, step := range [][4]string{
		{"stop", "stopped", "running", "exited"}, {"stop", "stopped", "exited", "exited"},
		{"start", "started", "exited", "running"}, {"start", "started", "running", "running"},
	} {
		c.Post("/services/web/"+step[0], confirm).Is(200, "action", step[1])
		rig.Has(t, c.Last(), "action", step[0], "result", "ok", "metadata.before", step[2], "metadata.after", step[3])
		assert.Equal(t, step[3]+" "+step[3], p.Inspect("web", state))
	}

	for _, refusal := range []struct {
		path, body   string
		status       int
		code, detail string
	}{
		{"db/stop", confirm, 400, "not_allowed", "Service db not in allowlist"},
		{"dashboard/stop", confirm, 400, "not_allowed", "Service dashboard not in allowlist"},
		{"web/stop", "", 400, "unconfirmed", "confirm"},
		{"web/stop", `{"confirm":"yes"}`, 400, "bad_request", "true or false"},
		{"absent/start", confirm, 404, "not_found", "No container found for service absent"},
	} {
		count := len(c.Lines())
		answer := c.Post("/services/"+refusal.path, refusal.body).Is(refusal.status, "code", refusal.code)
		assert.Contains(t, answer.Get("detail").Str, refusal.detail)
		assert.Len(t, c.Lines(), count+1)
		rig.Has(t, c.Last(), "result", "error", "metadata.error_code", refusal.code, "detail", answer.Get("detail").Str)
	}
	assert.Equal(t, "running running running", p.Inspect("web", state)+" "+p.Inspect("dashboard", state))
	assert.Equal(t, untouched, bystanders())

	rig.Run(t, "docker", "pause", p.Containers("web")[0])
	assert.Contains(t, c.Post("/services/web/start", confirm).Is(500, "code", "paused").Get("detail").Str, "paused")
	rig.Run(t, "docker", "unpause", p.Containers("web")[0])
	c.OK("audit", "verify")
}

func TestLogsOfEveryKindOfContainer(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, `
  framed: *small
  tty: {<<: *small, tty: true}
  silent: {<<: *small, logging: {driver: none}}
  chatty: {<<: *small, command: [sh, -c, "busybox seq 600"]}
  huge: {<<: *small, command: [sh, -c, "busybox seq 900000 | busybox tr -d '\\n'; echo end"]}
  mcp-gateway: *small
`)
	c := rig.Start(t, "services: [framed, tty, silent, chatty, huge]", p.Env...)
	rig.Run(t, "docker", "wait", p.Containers("chatty")[0], p.Containers("huge")[0])
	logs := func(path string) string { return c.Get("/services/" + path).Is(200).Get("logs").Str }

	for _, service := range []string{"framed", "tty"} {
		text := logs(service + "/logs")
		assert.Regexp(t, `^=== `+p.Name+`.`+service+`.1 ===\n(\d{4}-\S+Z (started|complaint)\r?\n){2}$`, text)
		rig.Has(t, c.Last(), "action", "logs", "resource", service, "metadata.tail", "100", "operation_id", "")
	}
	for asked, given := range map[string]int{"3": 3, "0": 1, "-5": 1, "9999": 500, "99999999999999999999": 500} {
		assert.Equal(t, given+1, strings.Count(logs("chatty/logs?tail="+asked), "\n"), asked)
		assert.EqualValues(t, given, c.Last().Get("metadata.tail").Int())
	}
	text := logs("huge/logs?tail=500")
	assert.Less(t, len(text), 1<<20+200)
	assert.True(t, strings.HasSuffix(text, "end\n"))
	assert.Contains(t, c.Get("/services/silent/logs").Is(500).Get("detail").Str, "driver is none")
	c.Get("/services/framed/logs?tail=many").Is(400, "code", "bad_request")

	gateway := c.Get("/mcp/containers").Is(200).Get(`containers.#(name%"` + p.Name + `*")#`).Array()
	require.Len(t, gateway, 1)
	rig.Has(t, gateway[0], "id", rig.Image(t), "status", "running", "image", rig.Image(t))
}

func TestWaitingTellsWhyAServiceIsNotHealthy(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, `
  well: {<<: *small, healthcheck: {test: [CMD, sh, -c, "true"], interval: 300ms}}
  sick: {<<: *small, healthcheck: {test: [CMD, sh, -c, "echo no database; exit 1"], interval: 200ms, retries: 1}}
  crashing: {<<: *small, command: [sh, -c, "echo out of memory; exit 3"], healthcheck: {test: "exit 1", interval: 1h}}
`)
	c := rig.Start(t, "services: [well, sick, crashing]", p.Env...)
	c.Post("/services/well/restart", confirmAndWait).Is(200)
	assert.Equal(t, "healthy", p.Inspect("well", ".State.Health.Status"))
	c.Get("/services").Is(200, `services.#(id=="well").health`, "healthy")

	for service, want := range map[string][2]string{"sick": {"health check failed with exit code 1", "no database"}, "crashing": {"exit code 3", "out of memory"}} {
		id := c.Post("/services/"+service+"/restart", confirmAndWait).Is(500, "code", "unhealthy").Get("operation_id").Str
		op := c.Operation(id)
		rig.Has(t, op, "status", "failed", "steps.#.status", `["completed","completed","failed"]`)
		assert.Regexp(t, `^wait for \S+: .*`+want[0], op.Get("error").Str)
		assert.Contains(t, op.Get("error_detail").Str, want[1])
		assert.Contains(t, c.OK("operations", "show", id), want[1])
	}
}

func TestAnActionOutlivesItsCallerAndChangesRunInTurn(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, "  slow: "+slowToStop)
	c := rig.Start(t, "services: [slow]", p.Env...)
	ctx, hangUp := context.WithCancel(t.Context())
	go c.Try(ctx, http.MethodPost, "/services/slow/stop", confirm) //nolint:errcheck // it is hung up on
	awaitStopping(t, p)
	hangUp()

	c.Post("/services/slow/start", confirm).Is(200)
	assert.Equal(t, []string{"stop", "start"}, rig.Pluck(c.Lines(), "action"))
	assert.Equal(t, []string{"ok", "ok"}, rig.Pluck(c.Lines(), "result"))
	rig.Has(t, c.Last(), "metadata.before", "exited", "metadata.after", "running")
}

func awaitStopping(t *testing.T, p *rig.Project) {
	id := p.Containers("slow")[0]
	rig.Await(t, "the container to get SIGTERM", func() bool { return strings.Contains(rig.Run(t, "docker", "logs", id), "leaving") })
}

func TestSIGTERMLetsAnActionFinishWithinTheGrace(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, "  slow: "+slowToStop)
	c := rig.Start(t, "services: [slow]", append(p.Env, "OPS_SHUTDOWN_GRACE=60s")...)
	answered := make(chan rig.Answer)
	go func() {
		answer, _ := c.Try(t.Context(), http.MethodPost, "/services/slow/stop", confirm)
		answered <- answer
	}()
	awaitStopping(t, p)
	require.NoError(t, c.Process.Process.Signal(syscall.SIGTERM))
	(<-answered).Is(200, "action", "stopped")
	assert.Zero(t, c.Status())
	rig.Has(t, c.Last(), "action", "stop", "result", "ok")
	assert.Equal(t, "0", p.Inspect("slow", ".State.ExitCode"), "its stop_grace_period was not cut short")
}

func TestSIGTERMRecordsAnActionThatOutlastsTheGrace(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, `  stuck: {<<: *small, stop_grace_period: 10m, command: [sleep, "9999"]}`)
	c := rig.Start(t, "services: [stuck]", append(p.Env, "OPS_SHUTDOWN_GRACE=1s")...)
	accepted := c.Post("/services/stuck/stop", `{"confirm":true,"async":true}`).Is(202)
	id := accepted.Get("operation_id").Str
	assert.Equal(t, "/operations/"+id, accepted.Header.Get("Location"))
	c.Post("/operations/"+id+"/cancel", "").Is(409, "code", "conflict")
	c.Stop()
	rig.Has(t, c.Last(), "action", "stop", "result", "error", "metadata.error_code", "interrupted", "operation_id", id)
	rig.Has(t, c.Start().Operation(id), "status", "failed")
	assert.Len(t, c.Lines(), 1)
}

func TestItStartsWithoutDockerAndRecovers(t *testing.T) {
	t.Parallel()
	p, proxy := rig.NewProject(t, "  web: *small"), rig.NewDockerProxy(t)
	c := rig.Start(t, "services: [web]", append(p.Env, proxy.Env)...)
	for range 2 {
		c.Get("/health").Is(200, "ok", "true")
		c.Get("/ready").Is(503, "checks.docker", "false", "checks.audit", "true")
		c.Get("/services").Is(503, "code", "docker_unavailable")
		c.Post("/services/web/restart", confirm).Is(503, "code", "docker_unavailable")
		rig.Has(t, c.Last(), "action", "restart", "result", "error", "metadata.error_code", "docker_unavailable")
		assert.Equal(t, 1, c.CLI("health", "--ready").Status)

		proxy.Up(nil)
		c.Get("/ready").Is(200, "ok", "true")
		c.Post("/services/web/restart", confirm).Is(200)
		proxy.Down()
	}
}

func TestAServiceWithoutAGraceOfItsOwnGetsThatOfTheSetting(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, `  deaf: {<<: *small, command: [sleep, "9999"]}`)
	c := rig.Start(t, "services: [deaf]", append(p.Env, "OPS_STOP_TIMEOUT=2s")...)
	assert.Contains(t, c.Post("/services/deaf/stop", confirm).Is(200).Get("detail").Str, "was killed after 2s")
}
