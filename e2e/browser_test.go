package e2e

import (
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// behindProxy serves the controller under a path prefix, and returns that address.
func behindProxy(t *testing.T, c *rig.Controller) string {
	target, err := url.Parse(c.URL)
	require.NoError(t, err)
	proxy := httptest.NewServer(http.StripPrefix("/tools/ops", &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }, ErrorLog: log.New(t.Output(), "", 0),
	}))
	t.Cleanup(proxy.Close)
	return proxy.URL + "/tools/ops"
}

func logIn(b *rig.Browser, address string) {
	b.Open(address)
	typeToken(b)
}

func typeToken(b *rig.Browser) {
	b.Await(`document.activeElement.id == "token"`)
	b.Press(rig.AdminToken + "\r")
	b.AwaitText(".who", "admin")
}

func TestAnOperatorsWayThroughTheConsoleBehindAProxy(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, `
  web: *small
  db: *small
  crashing: {<<: *small, command: [sh, -c, "echo out of memory; exit 3"]}
`)
	c := rig.Start(t, "services: [web, {name: crashing, actions: [start, logs]}]\n"+mcpConfig, p.Env...)
	base := behindProxy(t, c)
	b := rig.NewBrowser(t)
	logIn(b, base+"/")
	assert.Equal(t, base+"/ui/audit", b.Eval("location.href"))
	assert.Empty(t, b.Eval("document.cookie"))

	b.Click(`nav a[href$=services]`)
	b.AwaitText("#services", "crashing")
	assert.Equal(t, "start|Logs|stop|restart|Logs|pull", b.Texts("#services button"))
	before := p.Inspect("web", startedAt)
	b.Click(`[data-key=web] [data-action=stop]`)
	b.AwaitText("#question", "Stop web?")
	b.Press("\r") // on Cancel, which has the focus
	b.Click(`[data-key=web] [data-action=restart]`)
	b.Click("#proceed")
	b.AwaitText("#status", "completed")
	assert.NotEqual(t, before, p.Inspect("web", startedAt))
	assert.Equal(t, []string{"login", "restart"}, rig.Pluck(c.Lines(), "action"))
	rig.Has(t, c.Last(), "actor", "console", "principal", "admin")

	b.Click(`nav a[href$=services]`)
	b.Click(`[data-key=web] [data-action=logs]`)
	b.AwaitText("#logs", "complaint")

	b.Click(`nav a[href$=audit]`)
	b.AwaitText("#live-state", "live")
	run := c.With("X-Execution-ID", "run-7")
	run.Post("/services/web/restart", confirm).Is(200)
	b.AwaitText(".entry", "dashboard")
	at, err := time.Parse(time.RFC3339, c.Last().Get("ts").Str)
	require.NoError(t, err)
	b.AwaitText(".entry time", at.Add(5*time.Hour+30*time.Minute).Format(time.DateTime))
	b.Click("#zone")
	b.AwaitText(".entry time", at.Format(time.DateTime)+"Z")

	b.Click("#pause")
	run.Post("/services/crashing/start", `{"confirm":true,"wait":true}`).Is(500)
	b.AwaitText("#live-state", "new entries wait")
	assert.NotContains(t, b.Texts(".entry"), "crashing")
	b.Click("#pause")
	b.AwaitText(".entry", "crashing")
	b.AwaitText("#count-errors", "1")
	b.Click("#verify")
	b.AwaitText("#verdict", "The chain is intact")

	b.Click("[name=action]")
	b.Press("start\r")
	b.Await(`location.search == "?action=start"`)
	assert.Equal(t, "crashing", b.Texts(".entry .resource"))
	b.Click(".entry summary")
	b.Click(".entry .execution")
	b.Await(`location.search == "?execution_id=run-7"`)
	assert.Equal(t, "start|restart", b.Texts(".entry .what"))

	b.Click("#export-csv")
	var files []string
	rig.Await(t, "the download", func() bool {
		files, _ = filepath.Glob(filepath.Join(b.Downloads, "audit-*.csv"))
		return files != nil
	})
	assert.Regexp(t, `^\x{feff}ts,.*\r\n.*,restart,web,.*\r\n.*,start,crashing,.*\r\n$`, rig.Read(t, files[0]))

	b.Click(".plot a:last-of-type")
	b.Await(`/^\?execution_id=run-7&since=.*&until=/.test(location.search)`)
	b.Click(".entry summary")
	b.Click(".entry .operation")
	b.AwaitText("#failure", "exit code 3")
	b.AwaitText("#failure pre", "out of memory")

	c.Post("/operations", componentAdd).Is(201)
	b.Click(`nav a[href$=operations]`)
	b.AwaitText("#operations a", "component.add")
	c.Post("/webhooks/woodpecker?project=shop", failedPipeline(t)).Is(201)
	b.AwaitText("#operations", "build-api")
	b.Click("#operations a:last-of-type") // as it began long ago
	b.Click("#fact-triggered_by a")
	b.AwaitText("h1", "component.add")

	b.Click(`nav a[href$=audit]`)
	b.AwaitText("#live-state", "live")
	b.Click(".entry summary")
	report(c.Caller, 1, 100)
	b.AwaitText("#live-state", "new entries wait")
	assert.NotContains(t, b.Texts(".entry .resource"), "r100", "which would push out the open row")

	b.Click(".account button:last-child")
	b.AwaitText("#login", "Token")
	assert.Empty(t, b.Console.String())
}

func TestTheConsoleShowsADownloadLiveAndSurvivesARestart(t *testing.T) {
	t.Parallel()
	c, registry := withOllama(t)
	b := rig.NewBrowser(t)
	logIn(b, c.URL+"/ui/services")
	b.Click("#pull-model input")
	b.Press(registry.Name("slow") + "\r")
	b.Click("#proceed")
	b.Await(`document.querySelector("progress").value > 0`)
	b.Click("#cancel")
	b.AwaitText("#failure", "cancelled by console")
	assert.Empty(t, b.Console.String())

	b.Open(c.URL + "/ui/audit?action=model_pull")
	b.AwaitText("#live-state", "live")
	c.Stop()
	b.AwaitText("#offline", "Disconnected")
	c.Start()
	typeToken(b)
	b.Await(`location.search == "?action=model_pull"`)
}

func TestEveryPageFitsItsWindowAndShowsMarkupAsText(t *testing.T) {
	t.Parallel()
	// With SCREENSHOTS=FOLDER, each view is also saved there.
	folder, entries := os.Getenv("SCREENSHOTS"), 2000
	if folder != "" {
		entries = 100_000
	}
	const markup = `<img src=x onerror=alert(1)></script>"'`
	long := strings.Repeat("a-rather-long-name-", 6) + "z"
	p := rig.NewProject(t, "  ollama: *small\n  postgres: *small\n  "+long+": *small\n"+
		`  open-webui: {<<: *small, healthcheck: {test: [CMD, sh, -c, "true"], interval: 1s}}`+"\n"+
		`  comfyui: {<<: *small, command: [sh, -c, "echo '<img src=x>'; echo CUDA out of memory; exit 3"]}`)
	addr, registry := rig.FreeAddr(), rig.NewModelRegistry(t)
	rig.StartOllama(t, addr)
	c := rig.NewController(t, append(p.Env, "OLLAMA_URL=http://"+addr, "AUDIT_LOG_MAX_BYTES=1GiB", "OPS_OBSERVE=on")...)
	c.Configure("services: [ollama, open-webui, comfyui, {name: " + long + ", actions: [restart, logs]}]\n" + mcpConfig + registry.Config())
	c.WriteHistory(entries)
	c.Start()

	text, err := json.Marshal(markup + long + long)
	require.NoError(t, err)
	everywhere := func(names ...string) (members string) {
		for _, name := range names {
			members += fmt.Sprintf(",%q:%s", name, text)
		}
		return members
	}
	c.Post("/audit", `{"result":"ok",`+string(text)+`:1`+everywhere("action", "resource", "actor", "detail", "project", "execution_id")+"}").Is(201)
	odd := c.Post("/operations", `{"status":"failed","steps":[{"status":"failed"`+everywhere("name", "error", "error_detail", "output")+"}]"+
		everywhere("type", "resource", "project", "actor", "triggered_by", "commit_sha", "input")+"}").Is(201).Get("data.id").Str
	c.Post("/operations", componentAdd).Is(201)
	build := c.Post("/webhooks/woodpecker?project=shop", failedPipeline(t)).Is(201).Get("data.id").Str
	c.Post("/models/pull", modelBody(registry.Name("tiny"), "")).Is(200)
	c.Post("/mcp/add", addFetch).Is(200)
	failed := c.Post("/services/comfyui/start", `{"confirm":true,"wait":true}`).Is(500).Get("operation_id").Str
	c.Post("/services/postgres/stop", confirm).Is(400)
	c.Post("/services/ollama/restart", confirm).Is(200)
	download := c.Post("/models/pull", modelBody(registry.Name("slow"), `,"async":true`)).Is(202).Get("operation_id").Str
	c.AwaitOperation(download, "steps.1.progress.done")

	b := rig.NewBrowser(t)
	look := func(name string) {
		for _, width := range []int64{375, 1360} {
			for _, scheme := range []string{"dark", "light"} {
				b.Emulate(width, scheme)
				assert.Equal(t, "0", b.Eval("document.documentElement.scrollWidth - document.documentElement.clientWidth"), "%s at %d", name, width)
				if folder != "" {
					b.Screenshot(filepath.Join(folder, fmt.Sprintf("%s-%d-%s.png", name, width, scheme)))
				}
			}
		}
		assert.Equal(t, "0", b.Eval(`document.querySelectorAll("[onerror], [src=x], body script").length`), name)
	}
	b.Open(c.URL + "/ui/login")
	look("login")
	logIn(b, c.URL+"/ui/audit")
	b.Await(`document.querySelector(".plot")`)
	look("audit")
	newest := b.Texts(".entry:first-of-type dd")
	b.Click(".older")
	b.AwaitText("#entries-title", "Older entries")
	assert.NotContains(t, b.Texts(".entry dd"), newest)
	b.Click(".pager a:first-child")
	b.AwaitText("#entries-title", "Newest entries")
	b.Open(c.URL + "/ui/audit?" + url.Values{"q": {markup + long}}.Encode())
	b.Click(".entry:last-of-type summary")
	b.AwaitText(".entry[open] .facts", markup)
	look("audit-open")
	for name, path := range map[string]string{
		"audit-empty": "audit?actor=nobody", "operations": "operations", "services": "services", "service": "services/comfyui", "operation-markup": "operations/" + odd,
		"operation-build": "operations/" + build, "operation-failed": "operations/" + failed, "operation-running": "operations/" + download,
	} {
		b.Open(c.URL + "/ui/" + path)
		look(name)
	}
	b.Open(c.URL + "/ui/services")
	b.Click("[data-key=ollama] [data-action=restart]")
	look("confirm")
	b.Press("\r")
	b.Click("[data-key=comfyui] [data-action=logs]")
	b.AwaitText("#logs", "<img src=x>")
	look("logs")
	assert.Empty(t, b.Console.String())
	b.Open(c.URL + "/ui/audit?since=01/02/2026")
	b.AwaitText("[role=alert]", "since")
	look("audit-error")
}
