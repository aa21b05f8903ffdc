package e2e

import (
	"bufio"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// What proxies and browsers make of the answers, and we of theirs.

func TestALoginPageIsNoSuccess(t *testing.T) {
	t.Parallel()
	for _, redirects := range []bool{true, false} {
		proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.URL.Path == "/api/tags":
				_, _ = io.WriteString(w, `{"models":[{"name":"foo:latest","digest":"0123"}]}`)
			case redirects && r.URL.Path != "/login":
				http.Redirect(w, r, "/login", http.StatusFound)
			default:
				_, _ = io.WriteString(w, "<html>Sign in</html>")
			}
		}))
		t.Cleanup(proxy.Close)
		c := rig.Start(t, "models: [foo]", "OLLAMA_URL="+proxy.URL)
		for _, route := range []string{"/models/delete", "/models/pull"} {
			assert.Regexp(t, "^[^<]*OLLAMA_URL", c.Post(route, modelBody("foo", `,"confirm":true`)).Is(500, "code", "ollama_error").Get("detail").Str)
			rig.Has(t, c.Last(), "result", "error")
		}
		export := rig.Write(t, filepath.Join(c.Dir, "export.jsonl"), "the last one\n")
		result := c.CLI("audit", "export", "-o", export, "--url", proxy.URL)
		assert.Equal(t, 1, result.Status)
		assert.Regexp(t, "^[^<]*OPS_CONTROLLER_URL", result.Err)
		assert.Equal(t, "the last one\n", rig.Read(t, export))
	}
}

func TestAnEventSourceLosesNothingAndKnowsWhenToStop(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig)
	id := c.Post("/mcp/add", addFetch).Is(200).Get("operation_id").Str
	quiet, err := c.Open(t.Context(), http.MethodGet, "/audit/stream", "")
	require.NoError(t, err)
	first, err := bufio.NewReader(quiet.Body).ReadString('\n')
	require.NoError(t, err)
	require.NoError(t, quiet.Body.Close())
	report(c.Caller, 1, 1)
	missed, _ := c.With("Last-Event-ID", strings.TrimSpace(strings.TrimPrefix(first, "id:"))).Stream("/audit/stream").Next()
	rig.Has(t, missed.Result, "resource", "r1")

	end, _ := c.Stream("/operations/" + id + "/events").Next()
	rig.Has(t, end.Result, "status", "completed")
	c.With("Last-Event-ID", end.ID).Get("/operations/" + id + "/events").Is(204)
}

func TestLocationLeadsToTheOperationBehindAPathPrefix(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "services: [web]")
	target, err := url.Parse(c.URL)
	require.NoError(t, err)
	proxy := httptest.NewServer(http.StripPrefix("/ops", httputil.NewSingleHostReverseProxy(target)))
	defer proxy.Close()
	outside := c.Caller
	outside.URL = proxy.URL + "/ops"
	for path, body := range map[string]string{"/services/web/restart": `{"confirm":true,"async":true}`, "/operations": componentAdd} {
		answer, err := outside.Open(t.Context(), http.MethodPost, path, body)
		require.NoError(t, err)
		require.NoError(t, answer.Body.Close())
		location, err := answer.Location()
		require.NoError(t, err)
		outside.Get(strings.TrimPrefix(location.String(), outside.URL)).Is(200)
	}
}

func TestAModelIsPulledOrDeletedOnlyIfTheListShowsIt(t *testing.T) {
	t.Parallel()
	ollama := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, map[string]string{"/api/tags": `{"models":[{"name":"foo:latest","digest":"0123"}]}`, "/api/pull": `{"status":"success"}`}[r.URL.Path])
	}))
	defer ollama.Close()
	c := rig.Start(t, "models: [foo, bar]", "OLLAMA_URL="+ollama.URL)
	assert.Contains(t, c.Post("/models/delete", modelBody("foo", `,"confirm":true`)).Is(500).Get("detail").Str, "still lists")
	assert.Contains(t, c.Post("/models/pull", modelBody("bar", "")).Is(500).Get("detail").Str, "does not list")
}
