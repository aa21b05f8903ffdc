package e2e

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"ops-controller/e2e/rig"
)

func TestActionsOnARealSwarm(t *testing.T) {
	t.Parallel()
	swarm := rig.NewSwarm(t)
	image := rig.NewRegistry(t, "", swarm.Enter...).Addr + "/lab/web:1"
	publish := func() string {
		root := rig.BusyboxRoot(t)
		rig.Write(t, filepath.Join(root, "version"), rig.UniqueName())
		rig.Import(t, "docker -H "+swarm.Host, root, image)
		swarm.Docker("push", image)
		return swarm.Docker("inspect --format {{.Id}}", image)
	}
	first := publish()
	stack := rig.Write(t, filepath.Join(t.TempDir(), "stack.yaml"), `
x-small: &small {image: '`+image+`', networks: [host]}
services:
  web: {<<: *small, deploy: {replicas: 2}}
  webhook: {<<: *small, deploy: {mode: global}}
  broken: {<<: *small, command: [sh, -c, "echo no database; exit 3"], deploy: {replicas: 0, restart_policy: {condition: none}}}
networks:
  host: {external: true, name: host}
`)
	swarm.Docker("stack deploy --compose-file", stack, "lab")
	c := rig.Start(t, "services: [web, webhook, broken, absent]", "OPS_BACKEND=swarm", "COMPOSE_PROJECT=lab", "DOCKER_HOST="+swarm.Host)
	tasks := func(service string) []string {
		return strings.Fields(swarm.Docker("ps -q --filter label=com.docker.swarm.service.name=lab_" + service))
	}
	rig.Await(t, "the stack", func() bool { return c.Get("/services").Get("services.#.running").Raw == "[0,2,1]" })
	c.Get("/services").Is(200, "services.#.id", `["broken","web","webhook"]`, "services.#.state", `["exited","running","running"]`)
	before, bystander := tasks("web"), tasks("webhook")

	id := c.Post("/services/web/restart", confirm).Is(200, "action", "restarted").Get("operation_id").Str
	rig.Has(t, c.Operation(id), "steps_summary", "find web ✓ → restart lab_web ✓ → wait for lab_web ✓")
	assert.Len(t, tasks("web"), 2)
	assert.NotSubset(t, tasks("web"), before[:1])
	assert.NotSubset(t, tasks("web"), before[1:])
	assert.Regexp(t, `^=== lab_web ===\n(\S+Z \w+\n){3}$`, c.Get("/services/web/logs?tail=3").Is(200).Get("logs").Str)

	for range 2 {
		c.Post("/services/web/stop", confirm).Is(200)
		rig.Has(t, c.Last(), "action", "stop", "project", "lab", "metadata.after", "exited")
		assert.Empty(t, tasks("web"))
	}
	c.Stop() // the count is on the service, not here
	c.Start().Post("/services/web/start", confirm).Is(200)
	assert.Len(t, tasks("web"), 2)

	assert.Contains(t, c.Post("/services/webhook/stop", confirm).Is(400, "code", "unsupported").Get("detail").Str, "global service")
	assert.Equal(t, bystander, tasks("webhook"))
	c.Post("/services/webhook/restart", confirm).Is(200)
	assert.NotEqual(t, bystander, tasks("webhook"))
	c.Post("/services/absent/start", confirm).Is(404)
	assert.Contains(t, c.Post("/services/broken/start", confirm).Is(500, "code", "unhealthy").Get("detail").Str, "non-zero exit (3)")

	second := publish()
	swarm.Docker("tag", first, image)
	c.Post("/images/pull", `{"services":["web"]}`).Is(200)
	assert.Equal(t, second, swarm.Docker("inspect --format {{.Id}}", image))
	rig.Has(t, c.Last(), "metadata.before", first, "metadata.after", second)
}
