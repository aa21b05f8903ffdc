package e2e

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"ops-controller/e2e/rig"
)

const refusalPage = "<html><body><h1>403 Forbidden</h1>\nRequest forbidden by administrative rules.\n</body></html>"

func TestABrokenPartOfTheEngineSpoilsOnlyItself(t *testing.T) {
	t.Parallel()
	p, proxy := rig.DefineProject(t, "  web: *small\n  db: *small\n"), rig.NewDockerProxy(t).Up(nil)
	p.Compose("up", "-d", "--scale", "web=2")
	c := rig.Start(t, "services: [web, db]", append(p.Env, proxy.Env)...)
	failure := func(path, body string, status int) string { return c.Post(path, body).Is(status).Get("detail").Str }

	broken, sound := p.Containers("web")[0], p.Containers("web")[1]
	proxy.InjectAt("GET .*/containers/"+broken+".*/json", rig.Answering(500, "application/json", `{"message":"layer is nil"}`))
	listed := c.Get("/services").Is(200, "services.#.running", "[1,2]", "services.0.error", "")
	assert.Regexp(t, `^cannot inspect \S+: layer is nil$`, listed.Get("services.1.error").Str)
	assert.Contains(t, c.Get("/services/web/logs").Is(200).Get("detail").Str, "layer is nil")
	before := rig.Inspect(t, startedAt, sound)
	assert.Contains(t, failure("/services/web/restart", confirm, 500), "layer is nil")
	assert.NotEqual(t, before, rig.Inspect(t, startedAt, sound))
	c.Post("/services/db/restart", confirm).Is(200)

	proxy.InjectAt("/images/", rig.Answering(403, "text/html", refusalPage))
	assert.Regexp(t, `^cannot tell whether .* proxy .* refused GET /images/`, c.Get("/services").Is(200).Get("services.0.error").Str)
	assert.Regexp(t, `^[^<]*refused GET /images/[^<]*allow that route[^<]*$`, failure("/images/pull", `{"services":["db"]}`, 500))
	c.Post("/services/db/restart", confirm).Is(200)

	proxy.InjectAt("POST ", func(w http.ResponseWriter, r *http.Request, engine http.Handler) {
		proxy.InjectAt("/containers/.+/json", rig.Answering(500, "application/json", `{"message":"layer is nil"}`))
		engine.ServeHTTP(w, r)
	})
	assert.Contains(t, failure("/services/db/restart", confirm, 500), "the outcome is unknown")

	for _, answer := range []struct {
		fault  rig.Fault
		status int
		want   string
	}{
		{rig.Answering(404, "text/html", refusalPage), 500, "refused POST /containers/"},
		{rig.Answering(200, "text/html", "<html>Sign in</html>"), 500, "a page of its own"},
		{rig.Answering(302, "text/plain", ""), 500, "a page of its own"},
		{rig.Answering(204, "", ""), 500, "it has not been started"},
		{rig.Answering(504, "text/html", "<html>Time-out</html>"), 503, "the outcome is unknown"},
		{func(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) }, 503, "the outcome is unknown"},
	} {
		proxy.InjectAt("POST ", answer.fault)
		assert.Contains(t, failure("/services/db/restart", confirm, answer.status), answer.want)
		assert.Contains(t, c.Last().Get("detail").Str, answer.want)
	}
	proxy.InjectAt("POST ", func(http.ResponseWriter, *http.Request, http.Handler) { proxy.Down() })
	assert.Contains(t, failure("/services/db/stop", confirm, 503), "the outcome is unknown")
	rig.Has(t, c.Last(), "metadata.before", "running", "metadata.after", "unknown")
}

func TestAWebProxyInDockersWayIsNamed(t *testing.T) {
	t.Parallel()
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, refusalPage, http.StatusForbidden) }))
	defer proxy.Close()
	c := rig.Start(t, "", "DOCKER_HOST=tcp://socket-proxy.invalid:2375", "HTTP_PROXY="+proxy.URL)
	assert.Regexp(t, "HTTP_PROXY .* add socket-proxy.invalid to NO_PROXY", c.Get("/services").Is(503).Get("detail").Str)
}

func TestLogsStayWholeAndReadable(t *testing.T) {
	t.Parallel()
	const long = `command: [sh, -c, "busybox printf '%040000d\\n\\033[32mgreen\\033[0m\\n' 7"]`
	p := rig.NewProject(t, "  framed: {<<: *small, "+long+"}\n  tty: {<<: *small, tty: true, "+long+"}\n")
	proxy := rig.NewDockerProxy(t).Up(nil)
	c := rig.Start(t, "services: [framed, tty]", append(p.Env, proxy.Env)...)
	for _, service := range []string{"framed", "tty"} {
		p.Docker("wait", p.Containers(service)[0])
		logs := c.Get("/services/" + service + "/logs").Is(200).Get("logs").Str
		assert.True(t, strings.Contains(logs, "Z "+strings.Repeat("0", 39999)+"7"), service)
		assert.Contains(t, logs, "\x1b[32m")
		assert.True(t, strings.HasSuffix(c.OK("service", "logs", service), "Z green\n"))
	}
	// Engine 20.10 passes over most damage in a log file in silence, so the stream is damaged on its way.
	for ending, want := range map[string]string{"\x03\x00\x00\x00\x00\x00\x00\x11invalid character": "invalid character", "not a frame": "the log stream is damaged"} {
		proxy.InjectAt("/logs", rig.Rewriting(func(_ *http.Request, body string) string { return body + ending }))
		assert.Regexp(t, `green.*\n\[the rest cannot be read: `+want, c.Get("/services/framed/logs").Is(200).Get("logs").Str[40000:])
		assert.Contains(t, c.Last().Get("detail").Str, want)
	}
}
