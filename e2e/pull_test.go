package e2e

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"

	"ops-controller/e2e/rig"
)

func TestPullFetchesTheNewImageAndSaysThatTheServiceIsStale(t *testing.T) {
	t.Parallel()
	rig.DockerHost(t)
	registry := rig.NewRegistry(t, "")
	name := registry.Addr + "/lab/web" // with no tag, which must not pull every tag
	first := registry.Publish(name)
	pinned := registry.Addr + "/lab/pinned"
	registry.Publish(pinned)
	other := name + ":other"
	registry.Publish(other)
	rig.Run(t, "docker", "rmi", other)
	p := rig.NewProject(t, "  web: {<<: *small, image: "+name+"}\n  built: *small\n  db: *small\n"+
		"  pinned: {<<: *small, image: '"+rig.Inspect(t, "index .RepoDigests 0", pinned)+"'}\n")
	c := rig.Start(t, "services: [web, built, pinned]", p.Env...)
	second := registry.Publish(name + ":latest")

	c.Post("/images/pull", `{"services":["web","db"]}`).Is(400, "detail", "Service db not in allowlist")
	rig.Has(t, c.Last(), "action", "pull", "resource", "web,db", "result", "error")
	assert.Equal(t, first, rig.Inspect(t, ".Id", name), "a pull is refused whole")

	answer := c.Post("/images/pull", `{"services":["web"]}`).Is(200, "ok", "true", "services", `["web"]`)
	assert.Equal(t, second, rig.Inspect(t, ".Id", name))
	assert.Empty(t, rig.Run(t, "docker", "images", "-q", other))
	rig.Has(t, c.Last(), "result", "ok", "metadata.before", first, "metadata.after", second)
	progress := c.Operation(answer.Get("operation_id").Str).Get("steps.1.progress")
	assert.Positive(t, progress.Get("total").Int())
	assert.Equal(t, progress.Get("total").Int(), progress.Get("done").Int())
	c.Get("/services").Is(200, `services.#(stale==true)#.id`, `["web"]`, `services.#(id=="web").image`, name)
	assert.Contains(t, c.Post("/services/web/restart", confirm).Is(200).Get("detail").Str, "stale")

	// By now the container list shows the image as a hash.
	assert.Regexp(t, `(?s)find web.*pull .*Pulled web: .*is up to date`, shown(t, c, "service", "pull", "web"))
	detail := c.Post("/images/pull", `{"services":["built","pinned"]}`).Is(200).Get("detail").Str
	assert.Contains(t, detail, "built locally")
	assert.Contains(t, detail, "pinned by digest")
	assert.Len(t, c.Entries("resource=pinned"), 1, "a member of the list finds the line")

	registry.End(syscall.SIGTERM)
	failed := c.Post("/images/pull", `{"services":["web"]}`).Is(500, "code", "docker_error")
	rig.Has(t, c.Operation(failed.Get("operation_id").Str), "steps_summary", "find web ✓ → pull "+name+" ✗")
}

func TestPullSendsTheLoginFromDockerConfig(t *testing.T) {
	t.Parallel()
	rig.DockerHost(t)
	const password = "registry-password"
	registry := rig.NewRegistry(t, password)
	name := registry.Addr + "/lab/private:1"
	registry.Publish(name)
	p := rig.NewProject(t, "  web: {<<: *small, image: '"+name+"'}")
	newer := registry.Publish(name)

	c := rig.Start(t, "services: [web]", p.Env...)
	assert.Contains(t, c.Post("/images/pull", `{"services":["web"]}`).Is(500).Get("detail").Str, "docker login "+registry.Addr)
	c.Stop()
	c.Env = append(c.Env, "DOCKER_CONFIG="+registry.Login)
	c.Start().Post("/images/pull", `{"services":["web"]}`).Is(200)
	assert.Equal(t, newer, rig.Inspect(t, ".Id", name))
	assert.NotContains(t, c.History()+c.Log.String()+c.Get("/operations").Body, password)
}
