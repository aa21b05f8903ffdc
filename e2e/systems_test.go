package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"ops-controller/e2e/rig"
)

func onEverySystem(t *testing.T, test func(*testing.T, rig.System)) {
	t.Parallel()
	for _, system := range rig.Systems {
		t.Run(system.Name, func(t *testing.T) {
			t.Parallel()
			test(t, system)
		})
	}
}

const confirmAndWait = `{"confirm":true,"wait":true}`

func TestServicesAreListedAndControlled(t *testing.T) { onEverySystem(t, listsAndControlsServices) }

func TestAnAnswerSaysWhatAChangeCost(t *testing.T) { onEverySystem(t, tellsWhatAChangeCost) }

func tellsWhatAChangeCost(t *testing.T, system rig.System) {
	p := system.NewProject(t, `
  slow: {<<: *small, command: [sh, -c, "trap 'sleep 1; echo left; exit 0' TERM; echo up; sleep 9999 & wait"]}
  deaf: {<<: *small, stop_grace_period: 1s, command: [sleep, "9999"]}
  job: {<<: *small, command: [sh, -c, "echo done"]}
  failing: {<<: *small, command: [sh, -c, "echo no database; exit 3"]}
  well: {<<: *small, healthcheck: {test: [CMD, busybox, "true"], interval: 1s}}
  sick: {<<: *small, healthcheck: {test: [CMD, busybox, "false"], interval: 1s, retries: 1}}
  side: {<<: *small, network_mode: "service:slow"}
`)
	c := rig.Start(t, "services: [slow, deaf, job, failing, well, sick, side]", append(p.Env, "OPS_STOP_TIMEOUT=1m")...)
	rig.Await(t, "its trap", func() bool { return strings.Contains(p.Docker("logs", p.Containers("slow")[0]), "up") })
	c.Post("/services/slow/restart", confirmAndWait).Is(200, "detail", "also restarted its dependant side")
	assert.Contains(t, c.Get("/services/slow/logs").Is(200).Get("logs").Str, " left\n", "it had its grace")
	c.Get("/services").Is(200, `services.#(id=="slow").health`, "none")

	p.Docker("stop", "-t", "0", p.Containers("side")[0], p.Containers("slow")[0])
	c.Post("/services/side/start", confirm).Is(500)
	assert.Equal(t, "exited", p.Inspect("slow", state), "only what was asked for is started")

	for _, verb := range []string{"restart", "stop"} {
		assert.Regexp(t, `^\S+deaf.1 was killed after 1s`, c.Post("/services/deaf/"+verb, confirm).Is(200).Get("detail").Str)
		assert.Contains(t, c.Last().Get("detail").Str, "was killed")
	}
	assert.Contains(t, c.Post("/services/job/start", confirmAndWait).Is(200).Get("detail").Str, "exit code 0")
	assert.Contains(t, c.Post("/services/failing/start", confirmAndWait).Is(500, "code", "unhealthy").Get("detail").Str, "exit code 3")

	p.RunHealthChecks("well")
	c.Post("/services/well/restart", confirmAndWait).Is(200)
	p.RunHealthChecks("sick")
	assert.Contains(t, c.Post("/services/sick/restart", confirmAndWait).Is(500, "code", "unhealthy").Get("detail").Str, "health check failed")
}

func listsAndControlsServices(t *testing.T, system rig.System) {
	rig.DockerHost(t)
	registry := rig.NewRegistry(t, "")
	image := registry.Addr + "/lab/web:1"
	oldImage := registry.Publish(image)
	p := system.DefineProject(t, "  web: {<<: *small, image: '"+image+"'}\n  db: *small\n")
	p.Docker("pull", image)
	p.Compose("up", "-d", "--scale", "web=2")
	c := rig.Start(t, "services: [web]", p.Env...)
	bystander := p.Inspect("db", startedAt)
	c.Get("/services").Is(200, "services.#.id", `["db","web"]`, "services.#.state", `["running","running"]`, "services.#.replicas", "[1,2]")

	for _, id := range p.Containers("web") {
		rig.Await(t, "the first log line", func() bool { return strings.Contains(p.Docker("logs", id), "started") })
	}
	logs := c.Get("/services/web/logs").Is(200).Get("logs").Str
	assert.Regexp(t, `(?s)^=== `+p.Name+`.web.1 ===\n.* started\n.*=== `+p.Name+`.web.2 ===\n.* started\n`, logs)
	rig.Has(t, c.Last(), "action", "logs", "resource", "web", "result", "ok", "project", p.Name)

	act := func(action, before, after string) {
		t.Helper()
		c.Post("/services/web/"+action, confirm).Is(200)
		assert.Equal(t, after+" "+after, p.Inspect("web", state))
		rig.Has(t, c.Last(), "action", action, "resource", "web", "result", "ok", "project", p.Name, "metadata.before", before, "metadata.after", after)
		c.Get("/services").Is(200, `services.#(id=="web").state`, after)
	}
	act("stop", "running", "exited")
	act("start", "exited", "running")
	replicas := p.Containers("web")
	startOf := func(id string) string { return p.Docker("inspect", "--format", "{{"+startedAt+"}}", id) }
	first, second := startOf(replicas[0]), startOf(replicas[1])
	act("restart", "running", "running")
	assert.NotEqual(t, first, startOf(replicas[0]))
	assert.NotEqual(t, second, startOf(replicas[1]))

	c.Post("/services/db/stop", confirm).Is(400, "code", "not_allowed")
	assert.Equal(t, "running "+bystander, p.Inspect("db", state)+" "+p.Inspect("db", startedAt))
	assert.Equal(t, []string{"logs", "stop", "start", "restart", "stop"}, rig.Pluck(c.Lines(), "action"))
	assert.Contains(t, c.OK("audit", "verify"), "ok seq 1 to 5")

	assert.Contains(t, c.Post("/images/pull", `{"services":["web"]}`).Is(200).Get("detail").Str, "is up to date")
	newImage := registry.Publish(image)
	assert.Contains(t, c.Post("/images/pull", `{"services":["web"]}`).Is(200).Get("detail").Str, "pulled a newer")
	rig.Has(t, c.Last(), "metadata.before", oldImage, "metadata.after", newImage)
	c.Get("/services").Is(200, `services.#(stale==true)#.id`, `["web"]`)
}
