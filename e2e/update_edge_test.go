package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"ops-controller/e2e/rig"
)

func TestAnUpdateKeepsFilesBehindALinkOrANewVolume(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	registry.Offer(image, `"Cmd":["/serve"]`)
	p := rig.NewProject(t, "  web: {<<: *small, image: '"+image+"'}\n  db: {image: '"+image+"', network_mode: bridge}\n  old: {<<: *small, network_mode: bridge, links: [db]}\n")
	c := rig.Start(t, "services: [{name: web, actions: all, settle: 1ms, keep_files: [/data, /link, /spool]}, {name: db, actions: all}]", p.Env...)
	inWeb := func(script string) string { return p.Docker("exec", p.Name+"-web-1", "sh", "-c", script) }
	inWeb("busybox mkdir -p /data /srv /spool/in; busybox ln -s /srv /link; echo one > /data/file; echo two > /link/file")
	registry.Offer(image, goodImage)
	c.Post("/services/web/update", confirm).Is(200, "action", "updated")
	assert.Equal(t, "one\ntwo\nin", inWeb("busybox cat /data/file /link/file; busybox ls /spool"))
	assert.Contains(t, c.Post("/services/db/update", confirm).Is(400, "code", "unsupported").Get("detail").Str, "legacy link")

	inWeb("busybox killall sleep")
	p.Docker("wait", p.Name+"-web-1")
	registry.Offer(image, `"Cmd":["sh","-c","exit 3"]`)
	c.Post("/services/web/update", confirm).Is(200, "action", "updated")
	c.Post("/services/web/start", `{"confirm":true,"wait":true}`).Is(500)
	c.Post("/services/web/rollback", confirm).Is(200)
	assert.Equal(t, "running", p.Inspect("web", state), "a rollback starts what has crashed")
}

func TestGoingBackAfterAKillReachesTheDependants(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	other := strings.Replace(image, "web", "app", 1)
	first, own := registry.Offer(image, goodImage), registry.Offer(other, goodImage)
	p := rig.NewProject(t, fmt.Sprintf(`
  web: {<<: *small, image: %q}
  app: {image: %q, network_mode: "service:web"}
  worker: {<<: *small, depends_on: {web: {condition: service_started, restart: true}}}
`, image, other))
	c := rig.Start(t, "services: [worker, {name: web, actions: all, settle: 1h}, {name: app, actions: all}]", p.Env...)
	registry.Offer(image, goodImage)
	registry.Offer(other, badImage)
	p.Docker("pull", other)
	worker := p.Inspect("worker", startedAt)
	id := c.Post("/services/web/update", `{"confirm":true,"async":true}`).Is(202).Get("operation_id").Str
	c.AwaitOperation(id, `steps.#(name%"wait for*").name`)
	assert.Contains(t, p.Engine("/images/"+first+"/json").Get("RepoTags").Raw, ".held", "or a prune would take it")
	c.Kill()
	assert.NotContains(t, c.Start().AwaitOperation(id, "completed_at").Get("error").Str, "has moved")
	rig.Has(t, p.Engine("/images/"+other+"/json"), "Id", own)
	rig.Has(t, p.Engine("/images/"+first+"/json"), "RepoTags", `["`+image+`"]`)
	assert.NotEqual(t, worker, p.Inspect("worker", startedAt))
}
