package e2e

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"ops-controller/e2e/rig"
)

func TestServicesAreListedAndControlledOnCompose1(t *testing.T) {
	t.Parallel()
	listsAndControlsServices(t, rig.Compose1)
}

func TestServicesAreListedAndControlledOnPodman(t *testing.T) {
	t.Parallel()
	listsAndControlsServices(t, rig.Podman)
}

func listsAndControlsServices(t *testing.T, system rig.System) {
	p := system.DefineProject(t, "  web: *small\n  db: *small\n")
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
}
