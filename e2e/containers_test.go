package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// Which containers an action means, and which it reaches.

func TestOnlyWhatComposeTakesForAReplicaIsOne(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, "  web: *small\n  hooked: {<<: *small, profiles: [later], pre_start: [{command: [sh, -c, 'exit 1']}]}\n")
	require.Error(t, p.ComposeCommand("up", "-d", "hooked").Run())
	own := p.Containers("web")[0]
	stranger := p.Docker("create", "--label", "com.docker.compose.project="+p.Name, "--label", "com.docker.compose.service=web", "--network", "none", rig.Image(t))
	// As a recreate leaves it, if it fails after its first step.
	args := []string{"create", "--name", own + "_" + p.Name + "-web-1", "--network", "none"}
	var labels map[string]string
	require.NoError(t, json.Unmarshal([]byte(p.Inspect("web", "json .Config.Labels")), &labels))
	for name, value := range labels {
		args = append(args, "--label", name+"="+value)
	}
	leftover := p.Docker(append(args, rig.Image(t))...)
	c := rig.Start(t, "services: [web, hooked]", p.Env...)

	assert.Len(t, strings.Fields(p.Docker("ps", "-aq", "--filter", "name="+p.Name+"-hooked")), 2, "Compose kept the hook's container")
	listed := c.Get("/services").Is(200, "services.#.replicas", "[1,1]")
	assert.Contains(t, listed.Get(`services.#(id=="web").detail`).Str, "left over")
	for _, verb := range []string{"stop", "start", "restart"} {
		assert.Contains(t, c.Post("/services/web/"+verb, confirm).Is(200).Get("detail").Str, own+"_"+p.Name+"-web-1 is left over")
	}
	assert.Equal(t, "running created created", rig.Inspect(t, state, own, stranger, leftover))
	assert.Contains(t, c.CLI("service", "list").Err, "is left over")
	assert.Contains(t, c.CLI("doctor").Out, "is left over")

	p.Docker("start", leftover)
	c.Post("/services/web/stop", confirm).Is(200)
	assert.Equal(t, "exited exited", rig.Inspect(t, state, own, leftover))
	p.Docker("start", leftover)
	c.Post("/services/web/restart", confirm).Is(200)
	assert.Equal(t, "exited running", rig.Inspect(t, state, own, leftover), "the one that runs is meant")
}

func TestDependantsFollowARestartAsFarAsTheTokenMay(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, `
  vpn: {<<: *small, ipc: shareable}
  app: {<<: *small, network_mode: "service:vpn"}
  barred: {<<: *small, network_mode: "service:vpn"}
  memory: {<<: *small, ipc: "service:vpn"}
  debugger: {<<: *small, pid: "service:vpn"}
  worker: {<<: *small, depends_on: {app: {condition: service_started, restart: true}}}
  loose: {<<: *small, depends_on: [vpn]}
`)
	c := rig.Start(t, "services: [vpn, app, memory, debugger, worker, loose, {name: barred, actions: [start]}]"+rig.Tokens("ci role: operator, services: [vpn]"), p.Env...)
	namespace := func(service, kind string) string {
		return p.Docker("exec", p.Containers(service)[0], "busybox", "readlink", "/proc/self/ns/"+kind)
	}
	outsider := rig.UniqueName()
	t.Cleanup(func() { p.Docker("rm", "--force", outsider) })
	p.Docker("run", "--detach", "--name", outsider, "--network", "container:"+p.Containers("vpn")[0], rig.Image(t))
	bystanders := func() string {
		return rig.Inspect(t, startedAt, p.Containers("barred")[0], p.Containers("loose")[0], outsider)
	}
	untouched := bystanders()

	detail := c.Post("/services/vpn/restart", confirm).Is(200).Get("detail").Str
	assert.Contains(t, detail, "barred has lost the network of vpn, and was not restarted: this token may not restart it")
	assert.Contains(t, detail, outsider+" has lost the network of vpn, and was not restarted: it is no service of this project")
	followed := c.Last().Get("metadata.dependants").Str
	assert.ElementsMatch(t, []string{"app", "memory", "debugger", "worker"}, strings.Split(followed, ","))
	assert.Regexp(t, "app.*worker", followed)
	for service, kind := range map[string]string{"app": "net", "memory": "ipc", "debugger": "pid"} {
		assert.Equal(t, namespace("vpn", kind), namespace(service, kind), service)
	}

	worker := p.Inspect("app", startedAt)
	detail = c.As("ci").Post("/services/vpn/stop", confirm).Is(200).Get("detail").Str
	assert.Contains(t, detail, "app has lost the network of vpn")
	assert.Contains(t, detail, "debugger has ended with the processes of vpn")
	assert.Contains(t, c.As("ci").Post("/services/vpn/start", confirm).Is(200).Get("detail").Str, "app has lost the network of vpn, and was not restarted")
	assert.Equal(t, worker, p.Inspect("app", startedAt))
	c.Post("/services/vpn/stop", confirm).Is(200)
	c.Post("/services/vpn/start", confirm).Is(200)
	assert.Equal(t, namespace("vpn", "net"), namespace("app", "net"))
	assert.Equal(t, untouched, bystanders())
}

func TestACrashLoopAndAPauseAreToldAsWhatTheyAre(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, `
  looping: {<<: *small, restart: always, command: [sh, -c, "exit 3"], healthcheck: {test: "exit 1", interval: 1h}}
  well: {<<: *small, healthcheck: {test: [CMD, sh, -c, "true"], interval: 2s}}
`)
	c := rig.Start(t, "services: [looping, well]", p.Env...)
	c.Post("/services/well/start", confirmAndWait).Is(200)
	p.Compose("pause", "well")
	p.Compose("unpause", "well")
	c.Post("/services/well/start", confirmAndWait).Is(200)
	assert.Contains(t, c.Post("/services/looping/start", confirm).Is(200).Get("detail").Str, "is restarting")
	c.Post("/services/looping/start", confirmAndWait).Is(500, "code", "unhealthy")
	c.Post("/services/looping/stop", confirm).Is(200, "detail", "")
}

func TestTheControllerKnowsItselfInAnotherContainersNetwork(t *testing.T) {
	t.Parallel()
	socket := strings.TrimPrefix(rig.DockerHost(t), "unix://")
	config := rig.Write(t, filepath.Join(t.TempDir(), "rules.yaml"), updatable("vpn", "app", "ops", "host"))
	p := rig.NewProject(t, `
  vpn: *small
  app: {<<: *small, network_mode: "service:vpn"}
  host: *small
  ops:
    <<: *small
    pid: "service:host"
    network_mode: "service:vpn"
    cgroup: private
    command: [/ops-controller]
    volumes: ["`+rig.StaticBinary(t)+`:/ops-controller:ro", "`+socket+`:/var/run/docker.sock", "`+config+`:/rules.yaml"]
    environment: {OPS_CONFIG: /rules.yaml, OLLAMA_URL: "http://127.0.0.1:1"}
`)
	self := p.Containers("ops")[0]
	inside := func(command string) string {
		output, _ := exec.Command("docker", append([]string{"exec", self, "/ops-controller"}, strings.Fields(command)...)...).CombinedOutput()
		return string(output)
	}
	rig.Await(t, "the controller", func() bool { return inside("health") == "ok\n" })
	assert.NotContains(t, p.Docker("exec", self, "busybox", "cat", "/proc/self/cgroup"), self)
	for _, command := range []string{"stop ops", "update ops", "update vpn", "restart host"} {
		assert.Contains(t, inside("service "+command+" --yes"), "is the controller itself")
	}
	assert.Equal(t, 4, strings.Count(inside("audit query --json"), `"error_code":"self"`))
	assert.Contains(t, inside("service restart app --yes"), "Restarted app")
	assert.Contains(t, inside("service restart vpn --yes"), "ops has lost the network of vpn, and was not restarted: it is the controller itself")
}

func TestDependantsStayAsTheyAreIfWhatTheyNeedHasFailed(t *testing.T) {
	t.Parallel()
	flags := t.TempDir()
	bound := rig.Write(t, filepath.Join(flags, "bound"), "")
	p := rig.NewProject(t, `
  vpn: {<<: *small, volumes: [{type: bind, source: "`+bound+`", target: /serve-not, bind: {create_host_path: false}}]}
  app: {<<: *small, network_mode: "service:vpn"}
  migrate: {<<: *small, volumes: ["`+flags+`:/flags"], command: [sh, -c, "test -e /flags/bound || { sleep 2; exit 1; }"]}
  web: {<<: *small, depends_on: {migrate: {condition: service_completed_successfully, restart: true}}}
`)
	c := rig.Start(t, "services: [vpn, app, migrate, web]", p.Env...)
	dependants := func() string { return p.Inspect("app", ".State") + p.Inspect("web", startedAt) }
	c.Post("/services/migrate/restart", confirm).Is(200)
	rig.Has(t, c.Last(), "metadata.dependants", "web")
	before := dependants()
	require.NoError(t, os.Remove(bound))
	assert.Contains(t, c.Post("/services/vpn/restart", confirm).Is(500).Get("detail").Str, "app has lost the network of vpn, and was not restarted: vpn is not running")
	assert.Contains(t, c.Post("/services/migrate/restart", confirm).Is(500).Get("detail").Str, "web depends on migrate, and was not restarted: migrate has failed")
	assert.Equal(t, before, dependants())
}

func TestADependantWaitsUntilWhatItNeedsIsHealthy(t *testing.T) {
	t.Parallel()
	flags := t.TempDir()
	ready := rig.Write(t, filepath.Join(flags, "ready"), "")
	p := rig.NewProject(t, `
  db: {<<: *small, volumes: ["`+flags+`:/flags"], healthcheck: {test: "test -e /flags/ready", interval: 500ms, retries: 1000}}
  web: {<<: *small, depends_on: {db: {condition: service_healthy, restart: true}}}
`)
	c := rig.Start(t, "services: [db, web]", p.Env...)
	before := p.Inspect("web", startedAt)
	require.NoError(t, os.Remove(ready))
	id := c.Post("/services/db/restart", `{"confirm":true,"async":true}`).Is(202).Get("operation_id").Str
	c.AwaitOperation(id, `steps.#(name%"wait for*").name`)
	rig.Await(t, "checks to fail", func() bool { return p.All()[0].Get("State.Health.FailingStreak").Int() > 2 })
	assert.Equal(t, before, p.Inspect("web", startedAt))
	rig.Write(t, ready, "")
	rig.Has(t, c.AwaitOperation(id, "completed_at"), "status", "completed")
	assert.NotEqual(t, before, p.Inspect("web", startedAt))
}
