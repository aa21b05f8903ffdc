package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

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
	c.Get("/updates").Is(200, `updates.#(service=="pinned").status`, "pinned")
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

func TestAPullKeepsThePlatformAndPassesOverLocalBuilds(t *testing.T) {
	t.Parallel()
	rig.DockerHost(t)
	registry := rig.NewRegistry(t, "")
	multi, built, elsewhere := registry.Addr+"/lab/multi:1", registry.Addr+"/lab/built:1", registry.Addr+"/lab/elsewhere:1"
	registry.PublishFor(multi, "amd64", "386")
	strangers := registry.Publish(built)
	rig.Run(t, "docker", "rmi", built)
	rig.Import(t, "docker", rig.BusyboxRoot(t), built)
	rig.RemoveImageLater(t, rig.Inspect(t, ".Id", built))
	rig.Run(t, "docker", "tag", registry.Publish(registry.Addr+"/lab/mirror:1"), elsewhere)
	p := rig.NewProject(t, "  multi: {<<: *small, platform: linux/386, image: '"+multi+"'}\n  built: {<<: *small, image: '"+built+"'}\n  elsewhere: {<<: *small, image: '"+elsewhere+"'}\n")
	c := rig.Start(t, "services: [multi, built, elsewhere]", p.Env...)

	newer := registry.PublishFor(multi, "amd64", "386")[1]
	c.Post("/images/pull", `{"services":["multi"]}`).Is(200)
	assert.Equal(t, newer+" 386", rig.Inspect(t, ".Id}} {{.Architecture", multi))
	registry.Publish(multi)
	assert.Regexp(t, "for linux/amd64 only.*moved back", c.Post("/images/pull", `{"services":["multi"]}`).Is(500).Get("detail").Str)
	assert.Equal(t, newer, rig.Inspect(t, ".Id", multi))

	before := rig.Inspect(t, ".Id", built, elsewhere)
	assert.Equal(t, 2, strings.Count(c.Post("/images/pull", `{"services":["built","elsewhere"]}`).Is(200).Get("detail").Str, "built locally"))
	assert.Equal(t, before, rig.Inspect(t, ".Id", built, elsewhere))
	assert.NotContains(t, registry.Log.String(), "/lab/elsewhere")
	c.OK("service", "pull", "built", "--force")
	assert.Equal(t, strangers, rig.Inspect(t, ".Id", built))
	rig.Has(t, c.Last(), "metadata.force", "true")
}

// No engine with that store runs here, so the real one's answers are given the form of its types.
func TestImagesAreJudgedRightInTheContainerdStore(t *testing.T) {
	t.Parallel()
	rig.DockerHost(t)
	registry, proxy := rig.NewRegistry(t, ""), rig.NewDockerProxy(t).Up(nil)
	name := registry.Addr + "/lab/web:1"
	registry.Publish(name)
	p := rig.NewProject(t, "  web: {<<: *small, image: '"+name+"'}\n")
	c := rig.Start(t, "services: [web]", append(p.Env, proxy.Env)...)
	_, known, _ := strings.Cut(rig.Inspect(t, "index .RepoDigests 0", name), "@")
	unknown, running := "sha256:"+strings.Repeat("1", 64), p.Inspect("web", ".Image")
	// tagIs says what the tag's index is, what runs of it, and where it came from.
	tagIs := func(index, content, identity string) {
		proxy.InjectAt("GET .*/images/"+name, rig.Rewriting(func(_ *http.Request, body string) string {
			return fmt.Sprintf(`%s,"Id":%q,"RepoDigests":["%s/lab/web@%[2]s"],"Descriptor":{"digest":%[2]q},"Identity":%[4]s,"Manifests":[
				{"ID":%[2]q,"Kind":"attestation","Available":true},
				{"ID":%[5]q,"Kind":"image","Available":true,"ImageData":{"Platform":{"os":"linux","architecture":%[6]q}}}]}`,
				strings.TrimSuffix(strings.TrimSpace(body), "}"), index, registry.Addr, identity, content, runtime.GOARCH)
		}))
	}
	pull := func() string { return c.Post("/images/pull", `{"services":["web"]}`).Is(200).Get("detail").Str }

	tagIs(known, running, "null")
	c.Get("/services").Is(200, "services.0.stale", "false")
	assert.Equal(t, name+" is up to date", pull())
	tagIs(unknown, unknown, "null")
	c.Get("/services").Is(200, "services.0.stale", "true")
	assert.Contains(t, pull(), "built locally")
	tagIs(known, running, `{"Build":[{"Ref":"a"}]}`)
	assert.Contains(t, pull(), "built locally")
	tagIs(unknown, running, `{"Pull":[{"Repository":"`+registry.Addr+`/lab/web"}]}`)
	assert.Contains(t, pull(), "is up to date")
}

func TestACredentialHelperIsAskedButNotWaitedForForEver(t *testing.T) {
	t.Parallel()
	rig.DockerHost(t)
	registry, dir := rig.NewRegistry(t, "helped-password"), t.TempDir()
	name := registry.Addr + "/lab/private:1"
	registry.Publish(name)
	p := rig.NewProject(t, "  web: {<<: *small, image: '"+name+"'}")
	rig.Write(t, filepath.Join(dir, "config.json"), `{"credsStore":"lab"}`)
	helper := func(script string) {
		require.NoError(t, os.Chmod(rig.Write(t, filepath.Join(dir, "docker-credential-lab"), "#!/bin/sh\n"+script+"\n"), 0o755))
	}
	c := rig.Start(t, "services: [web]", append(p.Env, "DOCKER_CONFIG="+dir, "PATH="+dir+":/bin")...)
	helper(`echo '{"Username":"lab","Secret":"helped-password"}'`)
	c.Post("/images/pull", `{"services":["web"]}`).Is(200)

	helper("exec sleep 9999")
	id := c.Post("/images/pull", `{"services":["web"],"async":true}`).Is(202).Get("operation_id").Str
	c.AwaitOperation(id, "steps.1.name")
	c.Post("/operations/"+id+"/cancel", "").Is(200, "data.status", "cancelled")
	assert.Contains(t, c.Post("/images/pull", `{"services":["web"]}`).Is(500).Get("detail").Str, "docker-credential-lab gave no login within 10s")
}
