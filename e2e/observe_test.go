package e2e

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
)

// observing starts a controller, and waits for its first snapshot.
func observing(t *testing.T, config string, env ...string) *rig.Controller {
	c := rig.Start(t, config, append(env, "OPS_OBSERVE=on")...)
	rig.Await(t, "a snapshot", func() bool {
		state, _ := os.ReadFile(c.Data("observer.json"))
		return gjson.GetBytes(state, "Project").Str != ""
	})
	return c
}

// observed gives each service's observed actions in order, without their prefix.
func observed(c *rig.Controller) map[string]string {
	byService := map[string]string{}
	for _, line := range c.Lines() {
		if service := line.Get("resource").Str; line.Get("observed").Bool() && line.Get("resource_type").Str == "service" {
			byService[service] = strings.TrimSpace(byService[service] + " " + strings.TrimPrefix(line.Get("action").Str, "container_"))
		}
	}
	return byService
}

func awaitObserved(t *testing.T, c *rig.Controller, service, ending string) {
	t.Helper()
	rig.Await(t, service+"'s "+ending, func() bool { return strings.HasSuffix(observed(c)[service], ending) })
}

// crashes is a command that exits with 3 when it is told to, at each start.
const crashes = `[sh, -c, "trap 'exit 0' TERM; until [ -e /tmp/go ]; do sleep 0.2; done; exit 3"]`

func TestEachDeedBehindOurBackGetsItsOneLine(t *testing.T) { onEverySystem(t, observesEachDeed) }

func observesEachDeed(t *testing.T, system rig.System) {
	services := `
  web: {<<: *small, environment: {VERSION: one}}
  deaf: {<<: *small, command: [sleep, "9999"]}
  job: {<<: *small, command: ` + crashes + `, labels: {exitCode: "0", signal: "1"}}
  probed: {<<: *small, healthcheck: {test: "test ! -e /tmp/ill", interval: 1s, retries: 1}}
`
	isDocker := system.Name != rig.Podman.Name
	if isDocker {
		const fills = "x=a; while :; do x=$$x$$x; done"
		const childFills = "<<: *small, mem_limit: 16m, memswap_limit: 16m, command: [sh, -c, 'until [ -e /tmp/go ]; do sleep 0.2; done; (" + fills + ");"
		// A busy engine can miss a lack of memory that ends the container at once, so a child meets it first.
		services += "  hog: {" + childFills + " sleep 2; " + fills + "']}\n" +
			"  parent: {" + childFills + " exit 0']}\n" +
			"  loop: {<<: *small, restart: always, command: " + crashes + "}\n"
	}
	p := system.NewProject(t, services)
	p.RunHealthChecks("probed")
	alerts := rig.NewAlerts(t)
	c := observing(t, "services: [web]\n"+everyRole, append(p.Env, alerts.Env)...)
	id := map[string]string{}
	for _, container := range p.All() {
		id[container.Get(`Config.Labels.com\.docker\.compose\.service`).Str] = container.Get("Id").Str
	}
	want := map[string]string{"web": "restart stop", "job": "exec crash", "probed": "exec health exec health", "deaf": "stop"}
	touch := func(service, file string) {
		_ = exec.Command("docker", "-H", p.Host(), "exec", id[service], "sh", "-c", ":>/tmp/"+file+" # hunter2").Run()
	}

	touch("job", "go")
	touch("probed", "ill")
	p.Docker("kill", "-s", "HUP", id["web"])
	p.Docker("stop", "-t", "1", id["deaf"])
	c.As("ci").Post("/services/web/restart", confirm).Is(200)
	p.Docker("restart", id["web"])
	p.Docker("stop", id["web"])
	awaitObserved(t, c, "probed", "health")
	p.Docker("exec", id["probed"], "busybox", "rm", "/tmp/ill")
	if isDocker {
		touch("loop", "go")
		touch("hog", "go")
		touch("parent", "go")
		rig.Await(t, "a loop", func() bool { return p.Engine("/containers/"+id["loop"]+"/json").Get("RestartCount").Int() > 3 })
		p.Docker("stop", id["loop"])
		awaitObserved(t, c, "hog", "crash")
		want["hog"], want["parent"], want["loop"] = "exec crash", "exec exit", "exec crash crash stop"
	}
	if awaitObserved(t, c, "web", "stop"); isDocker {
		for _, command := range []string{"start", "pause", "unpause", "kill", "start"} {
			p.Docker(command, id["deaf"])
		}
		p.Docker("cp", id["deaf"]+":/serve", t.TempDir())
		p.Docker("rm", "-f", id["deaf"])
		c.As("ci").Post("/services/web/start", confirm).Is(200)
		rig.Write(t, p.Files[0], strings.Replace(rig.Read(t, p.Files[0]), "VERSION: one", "VERSION: two", 1))
		p.Compose("up", "-d", "web")
		p.Compose("run", "--rm", "web", "sh", "-c", "true")
		want["deaf"], want["web"] = "stop start pause unpause stop start copy remove", "restart stop recreate"
	}
	c.As("ci").Post("/services/web/stop", confirm).Is(200)
	awaitObserved(t, c, "probed", "health exec health")
	p.Docker("stop", id["probed"])
	awaitObserved(t, c, "probed", "stop")
	want["probed"] += " stop"
	require.Equal(t, want, observed(c))
	assert.NotContains(t, c.History()+rig.Read(t, c.Data("observer.json")), "hunter2")
	assert.Empty(t, c.Lines("observer_gap"))

	crash := c.Entries("observed=true&resource=job")[0]
	rig.Has(t, crash, "actor", "docker", "result", "error", "metadata.exit_code", "3", "metadata.oom_killed", "false")
	assert.Less(t, crash.Get("metadata.occurred_at").Str, crash.Get("ts").Str)
	rig.Has(t, gjson.Parse(alerts.Next()), "crash.service", "job")
	if !isDocker {
		return
	}
	assert.Equal(t, 2, alerts.Unread())
	assert.Greater(t, c.Entries("resource=loop&action=container_crash")[0].Get("metadata.count").Int(), int64(1))
	assert.Equal(t, []string{"stop", "container_recreate", "start", "container_stop", "container_restart", "restart"}, rig.Pluck(c.As("ci").Entries(""), "action"))
	assert.Len(t, c.Entries("observed=false"), 3)
	c.Get("/services").Is(200, "services.#.condition", `["crashed","crashed","stopped","exited","stopped","stopped"]`,
		"services.#.oom_killed", "[true,false,false,false,false,false]", "services.1.exit_code", "3")
	assert.Regexp(t, `(?s)hog .*crashed <?\d min ago, exit 137, out of memory.*probed .*stopped in Docker.*web .*stopped by ci, <?\d min ago`, c.OK("service", "list"))
	assert.Empty(t, c.As("narrow").Get("/services").Is(200, "services.0.condition", "stopped").Get("services.0.stopped_by").Str)
}

func TestAnUpdateGetsNoObservedLine(t *testing.T) {
	t.Parallel()
	registry, image := newImage(t)
	registry.Offer(image, goodImage)
	p := rig.NewProject(t, "  web: {<<: *small, image: '"+image+"', restart: always}\n  app: {<<: *small, network_mode: 'service:web'}\n")
	c := observing(t, updatable("web", "app"), p.Env...)
	registry.Offer(image, goodImage)
	c.Post("/services/web/update", confirm).Is(200)
	registry.Offer(image, badImage)
	c.Post("/services/web/update", confirm).Is(500)
	p.Docker("stop", p.Name+"-web-1")
	awaitObserved(t, c, "web", "stop")
	assert.Equal(t, map[string]string{"web": "stop"}, observed(c))
}

func TestLogsCanBeFollowedThroughARestart(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, "  web: *small")
	c := rig.Start(t, "services: [web]", p.Env...)
	follower := rig.Spawn(t, c.Command("service", "logs", "web", "-f"))
	follower.AwaitText(t, "started")
	rig.Has(t, c.Last(), "action", "logs", "detail", "followed")
	between := time.Now().Format(time.RFC3339Nano)
	c.Post("/services/web/restart", confirm).Is(200)
	p.Docker("exec", p.Name+"-web-1", "sh", "-c", "echo later > /proc/1/fd/1")
	follower.AwaitText(t, "later")
	assert.Equal(t, 2, strings.Count(follower.Log.String(), "started"))
	assert.Equal(t, 1, strings.Count(c.OK("service", "logs", "web", "--since", between), "started"))
	c.Get("/services/web/logs?since=" + url.QueryEscape(between)).Is(200)
	rig.Has(t, c.Last(), "metadata.tail", "500")
	c.Get("/services/web/logs?since=then").Is(400)
	c.Get("/services/web/logs?follow=maybe").Is(400, "code", "bad_request")
	assert.Contains(t, c.Get("/services/web/logs?follow=false").Is(200).Get("logs").Str, "later")
	lines := len(c.Lines())
	assert.Contains(t, c.Get("/services/web/logs?follow=true&dry_run=true").Is(200).Body, "would")
	stream := c.Stream("/services/web/logs?follow=true&tail=1")
	defer stream.Close()
	event, _ := stream.Next()
	assert.Regexp(t, p.Name+`-web-1 \S+Z later`, event.Get("container").Str+" "+event.Get("text").Str)
	assert.Len(t, c.Lines(), lines+1)

	c.Configure("services: [{name: web, actions: [restart]}]")
	assert.Equal(t, 1, follower.Status(), "its right is gone")
	assert.Contains(t, follower.Log.String(), "Service web not in allowlist")
	c.Get("/services/web/logs?follow=true").Is(400, "code", "not_allowed")
}

func TestAFollowerGetsEveryLineOfALaterRun(t *testing.T) {
	t.Parallel()
	p := rig.DefineProject(t, "  web: {<<: *small, command: [busybox, seq, '300']}")
	p.Compose("create")
	c := rig.Start(t, "services: [web]", p.Env...)
	stream := c.Stream("/services/web/logs?follow=true&tail=5")
	defer stream.Close()
	c.Post("/services/web/start", confirm).Is(200)
	for n := 1; n <= 300; n++ {
		event, _ := stream.Next()
		require.Regexp(t, fmt.Sprintf("Z %d$", n), event.Get("text").Str)
	}
}

func TestACrashRightAfterAStopByHandIsACrash(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, `  web: {<<: *small, command: [sh, -c, "[ -e /tmp/ran ] && exit 3; :>/tmp/ran; exec /serve"]}`)
	c := observing(t, "services: [web]", p.Env...)
	p.Docker("stop", p.Name+"-web-1")
	p.Docker("start", p.Name+"-web-1")
	awaitObserved(t, c, "web", "crash")
	c.Get("/services").Is(200, "services.0.condition", "crashed", "services.0.exit_code", "3")
}

func TestTheConsoleSaysWhyAServiceIsDown(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, "  web: *small\n  job: {<<: *small, command: "+crashes+"}")
	c := observing(t, "services: [web, job]", p.Env...)
	b := rig.NewBrowser(t)
	logIn(b, c.URL+"/ui/services")
	b.AwaitText("[data-key=job] .status", "up <1 min")
	assert.NotContains(t, b.Texts("[data-key=job] button"), "Start")
	p.Docker("exec", "-d", p.Name+"-job-1", "sh", "-c", ":>/tmp/go")
	b.AwaitText("[data-key=job] .status", "crashed <1 min ago, exit 3")
	assert.NotContains(t, b.Texts("[data-key=job] button"), "Stop")

	b.Click("[data-key=web] a")
	b.Click("#follow")
	b.AwaitText("#followed", "started")
	p.Docker("exec", p.Name+"-web-1", "sh", "-c", "echo '<b>later</b>' > /proc/1/fd/1")
	b.AwaitText("#followed", "<b>later</b>")
	b.AwaitText("#changes", "sh was run in")
	b.Click("[data-action=stop]")
	b.Click("#proceed")
	b.AwaitText("main", "completed")
	b.Open(c.URL + "/ui/services/web")
	b.AwaitText(".status", "stopped by console")
	assert.Empty(t, b.Console.String())
}
