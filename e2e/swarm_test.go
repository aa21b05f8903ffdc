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

// stack is deployed as lab on a swarm of its own, with a controller that may act on all of it.
type stack struct {
	observe string
	*rig.Controller
	t     *testing.T
	swarm *rig.Swarm
	image string
}

func newStack(t *testing.T) *stack {
	swarm := rig.NewSwarm(t)
	return &stack{t: t, swarm: swarm, image: rig.NewRegistry(t, "", swarm.Enter...).Addr + "/lab/web:1"}
}

// publish pushes a new image, with some changes to its settings, and returns its id.
func (s *stack) publish(name string, changes ...string) string {
	root := rig.BusyboxRoot(s.t)
	rig.Write(s.t, filepath.Join(root, "version"), rig.UniqueName())
	rig.Import(s.t, "docker -H "+s.swarm.Host, root, name, changes...)
	s.swarm.Docker("push", name)
	return s.swarm.Docker("inspect --format {{.Id}}", name)
}

func (s *stack) deploy(services, config, running string) {
	s.swarm.Docker("stack deploy --compose-file", rig.Write(s.t, filepath.Join(s.t.TempDir(), "stack.yaml"),
		"x-small: &small {image: '"+s.image+"', networks: [host]}\nnetworks:\n  host: {external: true, name: host}\nservices:"+services), "lab")
	s.Controller = rig.Start(s.t, config, "OPS_BACKEND=swarm", "OPS_OBSERVE="+s.observe, "COMPOSE_PROJECT=lab", "DOCKER_HOST="+s.swarm.Host)
	s.await("services.#.running", running)
}

func (s *stack) await(path, want string) {
	s.t.Helper()
	rig.Await(s.t, path+" to be "+want, func() bool { return s.Get("/services").Get(path).String() == want })
}

func (s *stack) tasks(service string) []string {
	return strings.Fields(s.swarm.Docker("ps -q --filter label=com.docker.swarm.service.name=lab_" + service))
}

func TestActionsOnARealSwarm(t *testing.T) {
	t.Parallel()
	c := newStack(t)
	swarm, image, tasks := c.swarm, c.image, c.tasks
	first := c.publish(image)
	c.deploy(`
  web: {<<: *small, deploy: {replicas: 2, update_config: {monitor: 1s, parallelism: 2}}}
  webhook: {<<: *small, deploy: {mode: global, update_config: {monitor: 1s}}}
  broken: {<<: *small, command: [sh, -c, "echo no database; exit 3"], deploy: {replicas: 0, restart_policy: {condition: none}}}
`, "services: [web, webhook, broken, absent]", "[0,2,1]")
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

	second := c.publish(image)
	swarm.Docker("tag", first, image)
	c.Post("/images/pull", `{"services":["web"]}`).Is(200)
	assert.Equal(t, second, swarm.Docker("inspect --format {{.Id}}", image))
	rig.Has(t, c.Last(), "metadata.before", first, "metadata.after", second)
	c.Get("/services").Is(200, `services.#(id=="web").stale`, "true")

	// The stack file's label keeps the old tag, and the node an earlier image under the new one.
	other := strings.TrimSuffix(image, "1") + "2"
	earlier, later := c.publish(other), c.publish(other)
	swarm.Docker("tag", earlier, other)
	swarm.Docker("service update --detach --image", other, "lab_web")
	c.Get("/services").Is(200, `services.#(id=="web").stale`, "false")
	c.Post("/images/pull", `{"services":["web"]}`).Is(200, "detail", "pulled a newer "+other)
	rig.Has(t, c.Last(), "metadata.after", later)
}

func TestASwarmsOwnVerdictIsTheAnswer(t *testing.T) {
	t.Parallel()
	c, flags := newStack(t), t.TempDir()
	c.publish(c.image)
	interval := "3s"
	if os.Getenv("SOAK") == "true" {
		interval = "130s"
	}
	c.publish(c.image+"-checked", `HEALTHCHECK --interval=`+interval+` CMD ["sh", "-c", "true"]`)
	c.deploy(`
  checked: {<<: *small, image: "`+c.image+`-checked", deploy: {replicas: 0, update_config: {monitor: 1s}}}
  late:
    <<: *small
    command: [sh, -c, "if busybox rm /flags/fail; then sleep 4; exit 3; fi; exec /serve"]
    volumes: ["`+flags+`:/flags"]
    deploy: {update_config: {monitor: 30s, failure_action: rollback}, rollback_config: {monitor: 1s}}
  once: {<<: *small, deploy: {restart_policy: {condition: none}, update_config: {monitor: 1s}}}
  deaf: {<<: *small, command: [sleep, "9999"], stop_grace_period: 1s, deploy: {update_config: {monitor: 1s}}}
`, "services: [checked, late, once, deaf]", "[0,1,1,1]")
	rig.Write(t, filepath.Join(flags, "fail"), "")
	late := c.Post("/services/late/restart", `{"confirm":true,"async":true}`).Is(202).Get("operation_id").Str

	c.swarm.Docker("kill", c.tasks("once")[0])
	c.await(`services.#(id=="once").state`, "exited")
	c.Post("/services/once/start", confirm).Is(200)
	assert.Len(t, c.tasks("once"), 1)
	for _, verb := range []string{"restart", "stop"} {
		assert.Contains(t, c.Post("/services/deaf/"+verb, confirm).Is(200).Get("detail").Str, "killed after 1s", verb)
	}
	c.Post("/services/checked/start", confirm).Is(200)
	rig.Has(t, c.Last(), "metadata.after", "running")
	assert.Regexp(t, `non-zero exit \(3\); Swarm rolled the service back`, c.AwaitOperation(late, "completed_at").Get("error").Str)
}

func TestASwarmNodeThatIsDownSpoilsOnlyItsTasks(t *testing.T) {
	t.Parallel()
	c := newStack(t)
	worker := c.swarm.AddWorker()
	c.publish(c.image)
	c.deploy("\n  web: {<<: *small, deploy: {replicas: 2, restart_policy: {delay: 100ms}, update_config: {monitor: 1s, parallelism: 2}}}\n", "services: [web]", "[2]")
	require.Len(t, c.tasks("web"), 1)
	worker.Freeze()
	c.await("services.0.detail", "tasks on a node that is down, which may still run there: 1")
	c.await("services.0.running", "2")
	assert.Contains(t, c.Get("/services/web/logs").Is(200).Get("logs").Str, " started\n")
	for _, verb := range []string{"restart", "stop"} {
		assert.Contains(t, c.Post("/services/web/"+verb, confirm).Is(200).Get("detail").Str, "node that is down", verb)
	}
	assert.Empty(t, c.tasks("web"))
}

func TestASwarmServiceIsUpdatedAndRolledBackBySwarm(t *testing.T) {
	t.Parallel()
	c := newStack(t)
	c.observe = "on"
	first := c.publish(c.image)
	c.deploy("\n  web: {<<: *small, deploy: {replicas: 2, update_config: {monitor: 2s, parallelism: 2}, rollback_config: {monitor: 1s, parallelism: 2}}}\n", updatable("web"), "[2]")
	isOn := func(id, update string) {
		t.Helper()
		assert.Equal(t, id+"\n"+id, c.swarm.Docker("inspect --format {{.Image}}", c.tasks("web")...))
		assert.Equal(t, update, c.swarm.Docker("service inspect --format {{.UpdateStatus.State}} lab_web"))
	}
	c.Post("/services/web/update", confirm).Is(200, "action", "unchanged")
	c.Post("/services/web/rollback", confirm).Is(409)
	second := c.publish(c.image)
	c.Get("/updates").Is(200, "updates.0.status", "pulled")
	c.Post("/services/web/update", confirm).Is(200, "action", "updated")
	rig.Has(t, c.Last(), "metadata.before", first, "metadata.after", second)
	isOn(second, "completed")
	c.Post("/services/web/rollback", confirm).Is(200, "action", "rolled_back")
	isOn(first, "rollback_completed")
	c.Post("/services/web/rollback", confirm).Is(409)

	c.publish(c.image, `CMD ["sh", "-c", "echo cannot migrate; exit 3"]`)
	failed := c.Post("/services/web/update", confirm).Is(500, "code", "rolled_back")
	assert.Contains(t, c.Operation(failed.Get("operation_id").Str).Get("error_detail").Str, "cannot migrate")
	isOn(first, "rollback_completed")

	follower := rig.Spawn(t, c.Command("service", "logs", "web", "-f"))
	c.swarm.Docker("exec", c.tasks("web")[0], "sh", "-c", "echo later > /proc/1/fd/1")
	follower.AwaitText(t, "later")
	awaitObserved(t, c.Controller, "web", "exec")
	assert.Equal(t, "exec", observed(c.Controller)["web"], "and none for the updates")

	c.publish(c.image)
	id := c.Post("/services/web/update", `{"confirm":true,"async":true}`).Is(202).Get("operation_id").Str
	c.AwaitOperation(id, `steps.#(name%"wait for*").name`)
	c.Kill()
	assert.Contains(t, c.Start().AwaitOperation(id, "completed_at").Get("error").Str, "rolled back")
	rig.Await(t, "the old tasks alone", func() bool { return len(c.tasks("web")) == 2 })
	assert.Equal(t, first+"\n"+first, c.swarm.Docker("inspect --format {{.Image}}", c.tasks("web")...))
}
