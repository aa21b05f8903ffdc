package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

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
	registry.Offer(image, `"Cmd":["sh","-c","exit 3"],`+neverChecked)
	c.Post("/services/web/update", confirm).Is(200, "action", "updated")
	c.Post("/services/web/start", `{"confirm":true,"wait":true}`).Is(500)
	c.Post("/services/web/rollback", confirm).Is(200)
	assert.Equal(t, "running", p.Inspect("web", state), "a rollback starts what has crashed")
}

func TestDependantsGoBackAfterAKillAndForwardOnTheirOwnTag(t *testing.T) {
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
	id := beginUpdate(c, "")
	assert.Contains(t, p.Engine("/images/"+first+"/json").Get("RepoTags").Raw, ".held", "or a prune would take it")
	c.Kill()
	assert.NotContains(t, c.Start().AwaitOperation(id, "completed_at").Get("error").Str, "has moved")
	rig.Has(t, p.Engine("/images/"+other+"/json"), "Id", own)
	rig.Has(t, p.Engine("/images/"+first+"/json"), "RepoTags", `["`+image+`"]`)
	assert.NotEqual(t, worker, p.Inspect("worker", startedAt))

	c.Stop()
	c.Configure(updatable("web", "app"))
	newer := registry.Offer(other, goodImage)
	p.Docker("pull", other)
	c.Start().Post("/services/web/update", confirm).Is(200, "action", "updated")
	assert.Equal(t, newer, p.Inspect("app", ".Image"), "a dependant gets what its own tag names")
}

func TestAnUpdateOfAReadOnlyContainerKeepsItsMounts(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	registry.Offer(image, goodImage)
	secret := rig.Write(t, filepath.Join(rig.OpenDir(t), "secret"), "mounted")
	p := rig.NewProject(t, "  web: {<<: *small, image: '"+image+"', read_only: true, secrets: [key]}\nsecrets: {key: {file: "+secret+"}}\n")
	c := rig.Start(t, "services: [{name: web, actions: all, settle: 1ms, keep_files: [/tmp]}]", p.Env...)
	second := registry.Offer(image, goodImage)
	c.Post("/services/web/update", confirm).Is(200, "action", "updated")
	rig.Has(t, p.All()[0], "Image", second, "HostConfig.ReadonlyRootfs", "true")
	assert.Equal(t, "mounted", p.Docker("exec", p.Name+"-web-1", "busybox", "cat", "/run/secrets/key"))
}

// beginUpdate returns once the new container is being waited for.
func beginUpdate(c *rig.Controller, more string) (operationID string) {
	id := c.Post("/services/web/update", `{"confirm":true,"async":true`+more+"}").Is(202).Get("operation_id").Str
	c.AwaitOperation(id, `steps.#(name%"wait for*").name`)
	return id
}

func awaitNoJournal(t *testing.T, c *rig.Controller) {
	rig.Await(t, "the update's end", func() bool {
		journals, _ := filepath.Glob(c.Data("updates/*"))
		return journals == nil
	})
}

const slowToSettle = "services: [{name: web, actions: all, settle: 1h}]"

func TestAJournalThatCannotBeRemovedIsNotReplayed(t *testing.T) {
	t.Parallel()
	rig.NeedRoot(t)
	registry, image := newImage(t)
	registry.Offer(image, goodImage)
	p := rig.NewProject(t, "  web: {<<: *small, image: '"+image+"'}\n")
	c := rig.Start(t, slowToSettle, p.Env...)
	second := registry.Offer(image, goodImage)
	id := beginUpdate(c, "")
	journal := c.Data("updates/" + id + ".json")
	rig.Run(t, "mount", "--bind", journal, journal)
	unmount := sync.OnceFunc(func() { rig.Run(t, "umount", journal) })
	t.Cleanup(unmount)
	c.Post("/operations/"+id+"/cancel", "").Is(200)
	c.AwaitOperation(id, "completed_at")
	assert.Contains(t, c.Last().Get("detail").Str, "its journal cannot be removed")

	p.Docker("pull", image)
	p.Docker("stop", p.Name+"-web-1")
	unmount()
	awaitNoJournal(t, c)
	rig.Has(t, p.Engine("/images/"+image+"/json"), "Id", second)
	assert.Equal(t, "exited", p.Inspect("web", state))
	assert.Len(t, c.Lines(), 1)
}

// The engine is the test's own, so that it can be pruned and killed.
func TestAnUpdateGoesBackAfterAPruneAndAfterAKillOfTheDaemon(t *testing.T) {
	t.Parallel()
	system, daemon := rig.OwnDocker(t)
	image := rig.FreeAddr() + "/lab/web:1"
	p := system.DefineProject(t, "  web: {<<: *small, image: '"+image+"', restart: always, volumes: [/data]}\n")
	build := func(version string) {
		rig.Import(t, "docker -H "+p.Host(), rig.BusyboxRoot(t), image, "LABEL version="+version)
	}
	build("1")
	p.Compose("up", "-d")
	before := p.All()[0]
	p.Docker("exec", p.Name+"-web-1", "sh", "-c", "echo kept > /data/file")
	c := rig.Start(t, slowToSettle, p.Env...)
	goesBack := func(mishap func(operationID string)) {
		t.Helper()
		build("2")
		id := beginUpdate(c, `,"pull":false`)
		mishap(id)
		c.AwaitOperation(id, "completed_at")
		awaitNoJournal(t, c)
		c.Get("/audit?operation_id="+id).Is(200, "entries.#", "1", "entries.0.result", "error", "entries.0.metadata.after", before.Get("Image").Str)
		require.Len(t, p.All(), 1)
		rig.Has(t, p.All()[0], "Name", before.Get("Name").Str, "Image", before.Get("Image").Str, "State.Status", "running", "HostConfig.RestartPolicy.Name", "always")
		assert.Equal(t, "kept", p.Docker("exec", p.Name+"-web-1", "busybox", "cat", "/data/file"))
	}
	goesBack(func(string) { daemon.Restart(syscall.SIGKILL) })
	goesBack(func(id string) {
		assert.Contains(t, p.Docker("system", "prune", "--force"), before.Get("Id").Str)
		c.Post("/operations/"+id+"/cancel", "").Is(200)
	})

	c.Stop()
	c.Configure(updatable("web"))
	build("3")
	c.Start().Post("/services/web/update", `{"confirm":true,"pull":false}`).Is(200)
	third := p.Inspect("web", ".Image")
	p.Docker("create", "--network", "none", third)
	c.Post("/services/web/rollback", confirm).Is(200)
	assert.Contains(t, p.Engine("/images/"+third+"/json").Get("RepoTags").Raw, ".held", "its last name stays, as another container uses it")
}

func TestTheConsoleOffersAnUpdateAndItsRollback(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	first := registry.Offer(image, goodImage)
	p := rig.NewProject(t, "  web: {<<: *small, image: '"+image+"'}\n  db: *small\n")
	second := registry.Offer(image, goodImage)
	c := rig.Start(t, updatable("web")+"  - db\n", p.Env...)
	b := rig.NewBrowser(t)
	logIn(b, c.URL+"/ui/services")
	b.AwaitText("[data-key=web] .state", "update available")
	assert.NotRegexp(t, "update|rollback", b.Texts("[data-key=db]"))
	if folder := os.Getenv("SCREENSHOTS"); folder != "" {
		b.Screenshot(folder + "/services-update.png")
	}
	for _, deed := range []struct{ action, question, image string }{{"update", "Update web?", second}, {"rollback", "Roll back web?", first}} {
		b.Click("[data-key=web] [data-action=" + deed.action + "]")
		b.AwaitText("#question", deed.question)
		b.Click("#proceed")
		b.AwaitText("#status", "completed")
		b.AwaitText("main", "keep the new version")
		assert.Equal(t, deed.image, p.Inspect("web", ".Image"))
		rig.Has(t, c.Last(), "action", deed.action, "actor", "console", "result", "ok")
		b.Click(`nav a[href$=services]`)
		b.AwaitText("[data-key=web] .status", "up")
		assert.Equal(t, deed.image == first, strings.Contains(b.Texts("[data-key=web] .state"), "update available"))
	}
	assert.Empty(t, b.Console.String())
}

// The proxy refuses every route that the install page does not list.
func TestTheDocumentedRoutesAreEnoughBehindASocketProxyAndNoHookRuns(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	registry.Offer(image, goodImage)
	const hook = `[{command: [sh, -c, "echo ran >> /data/hooks"]}]`
	p := rig.NewProject(t, "  web: {<<: *small, image: '"+image+"', restart: always, post_start: "+hook+", pre_stop: "+hook+"}\n")
	listed := regexp.MustCompile(`^((HEAD|GET) /_ping|GET /(events|containers/json|containers/\w+/(json|logs|archive)|(images|distribution)/.+/json)|PUT /containers/\w+/archive|` +
		`POST /(containers/(create|\w+/(start|stop|restart|rename|update))|images/(create|.+/tag)|networks/\w+/connect)|DELETE /(containers|images)/.+)$`)
	proxy := rig.NewDockerProxy(t).Up(nil)
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, engine http.Handler) {
		if route := r.Method + " " + regexp.MustCompile(`^/v[\d.]+`).ReplaceAllString(r.URL.Path, ""); assert.Regexp(t, listed, route) {
			engine.ServeHTTP(w, r)
		}
	})
	c := observing(t, updatable("web"), append(p.Env, proxy.Env)...)
	registry.Offer(image, goodImage)
	for _, path := range []string{"/services", "/updates", "/services/web/logs"} {
		c.Get(path).Is(200)
	}
	for _, action := range []string{"restart", "update", "rollback", "stop", "start"} {
		c.Post("/services/web/"+action, confirm).Is(200)
	}
	assert.Equal(t, "ran", p.Docker("exec", p.Name+"-web-1", "busybox", "cat", "/data/hooks"), "under Compose alone")
}

func TestAnOldVersionThatFailsOnTheNewOnesDataIsLeftWithACure(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	const isReadable = "test ! -e /data/migrated"
	first := registry.Offer(image, `"Cmd":["sh","-c","`+isReadable+` && exec /serve"],"Volumes":{"/data":{}},"Healthcheck":{"Test":["CMD","sh","-c","`+isReadable+`"],"Interval":500000000}`)
	p := rig.DefineProject(t, "  web: {<<: *small, image: '"+image+"'}\n")
	p.Compose("up", "-d", "--wait")
	c := rig.Start(t, "services: [{name: web, actions: [update]}]", p.Env...)
	registry.Offer(image, `"Cmd":["sh","-c","echo confidential | busybox tee /data/migrated; exit 3"],"Volumes":{"/data":{}},`+neverChecked)
	failed := c.Post("/services/web/update", confirm).Is(500, "code", "rollback_failed")
	assert.Regexp(t, "may have changed its data; by hand, run 'docker tag "+first+" .*--force-recreate web'", failed.Get("detail").Str)
	assert.NotContains(t, c.Operation(failed.Get("operation_id").Str).Get("error_detail").Str, "confidential", "logs is not allowed")
	rig.Has(t, c.Last(), "result", "error", "metadata.error_code", "rollback_failed")
	assert.Equal(t, []string{first}, rig.Pluck(p.All(), "Image"))
}
