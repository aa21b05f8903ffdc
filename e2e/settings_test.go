package e2e

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
)

func TestAllowedServicesReplacesOnlyTheFilesServices(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "services: [db]\n"+mcpConfig, "ALLOWED_SERVICES=web", "COMPOSE_PROJECT=", "COMPOSE_PROJECT_NAME=My.Shop")
	const dryRun = `{"dry_run":true}`
	c.Post("/services/web/stop", dryRun).Is(200, "would", "stop")
	c.Get("/services/web/logs?dry_run=true").Is(200, "would", "logs")
	c.Post("/services/web/update", dryRun).Is(400, "code", "not_allowed")
	assert.Contains(t, c.Post("/services/db/stop", dryRun).Is(400, "code", "not_allowed").Get("hint").Str, "ALLOWED_SERVICES")
	c.Post("/mcp/add", `{"server":"fetch","dry_run":true}`).Is(200, "would", "mcp_add")
	assert.Empty(t, c.Lines(), "a dry run has no line, even if it is refused")

	rules := c.Get("/rules").Is(200, "project", "myshop")
	assert.Contains(t, rules.Get("services_source").Str, "ALLOWED_SERVICES")
	assert.Contains(t, rules.Get("tools_source").Str, "ops-controller.yaml")
}

func TestAConfigFileThatIsGoneLeavesTheOldRules(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig+everyRole)
	const since = "config_last_reload_success_timestamp_seconds"
	read := metric(t, c, since)
	require.NoError(t, os.Remove(c.ConfigPath()))
	rig.Await(t, "the reload", func() bool { return len(c.Lines("config_reload")) == 1 })
	rig.Has(t, c.Last(), "result", "error")
	c.As("ci").Post("/mcp/add", addFetch).Is(200)
	assert.Equal(t, read, metric(t, c, since))

	c.Configure(mcpConfig)
	rig.Await(t, "the new rules' time", func() bool { return metric(t, c, since) > read })
}

func TestTheLogsModeIsSetOnlyForAFirstFile(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_LOG_MODE=0664", "AUDIT_LOG_MAX_BYTES=1")
	report(c.Caller, 1, 1)
	c.Stop()
	c.Env = append(c.Env, "AUDIT_LOG_MODE=0600")
	report(c.Start().Caller, 2, 2)
	assert.Equal(t, "664\n664", rig.Run(t, "stat", "-c", "%a", c.Data("audit.log.1"), c.Data("audit.log")))
}

func TestTheURLsOfOllamaAndAlertsCanBeGivenInFiles(t *testing.T) {
	t.Parallel()
	ollama := httptest.NewServer(http.NotFoundHandler())
	defer ollama.Close()
	alerts := rig.NewAlerts(t)
	file := func(value string) string { return rig.Write(t, filepath.Join(t.TempDir(), "secret"), value+"\n") }
	c := rig.Start(t, "models: [foo]", "OLLAMA_URL=", "OLLAMA_URL_FILE="+file(ollama.URL), "OPS_ALERT_URL_FILE="+file(strings.TrimPrefix(alerts.Env, "OPS_ALERT_URL=")))
	refusal := c.Post("/models/pull", modelBody("foo", "")).Is(500, "code", "ollama_error")
	rig.Has(t, gjson.Parse(alerts.Next()), "operation.id", refusal.Get("operation_id").Str)
}

func TestDockerOverSSHIsRefusedAtStartUp(t *testing.T) {
	t.Parallel()
	result := rig.NewController(t, "DOCKER_HOST=ssh://"+rig.FreeAddr()).CLI()
	assert.Equal(t, 1, result.Status)
	assert.Contains(t, result.Err, "ssh is not supported")
}

func TestEachCommandHasItsOwnExecutionUnlessOneIsGiven(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig)
	add := func(flags ...string) string {
		c.OK(append([]string{"mcp", "add", "fetch"}, flags...)...)
		return c.Last().Get("execution_id").Str
	}
	first := add()
	assert.NotEqual(t, first, add())
	c.Env = append(c.Env, "OPS_EXECUTION_ID=nightly", "OPS_CONTROLLER_URL=http://"+rig.FreeAddr())
	assert.Equal(t, 1, c.CLI("health").Status, "the URL prevails over the address")
	assert.Equal(t, "nightly", add("--url", c.URL))
}

func TestTheCollectorsSettingsYieldToGosOwnVariables(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	assert.Contains(t, c.Get("/metrics").Body, "\ngo_gc_gogc_percent 200\n")
	text := rig.Start(t, "", "GOGC=70", "GOMEMLIMIT=500000000").Get("/metrics").Body
	assert.Contains(t, text, "\ngo_gc_gogc_percent 70\n")
	assert.Contains(t, text, "\ngo_gc_gomemlimit_bytes 5e+08\n")
}

func TestDockerIsReachedOverTLSWithAClientsCertificate(t *testing.T) {
	t.Parallel()
	front := httptest.NewUnstartedServer(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: "docker"}) }, Transport: rig.EngineTransport(t),
	})
	front.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert}
	front.StartTLS()
	t.Cleanup(front.Close)
	c := rig.Start(t, "", "DOCKER_HOST=tcp://"+front.Listener.Addr().String(), "DOCKER_TLS_VERIFY=1", "DOCKER_CERT_PATH="+pemFolder(t, front))
	c.Get("/ready").Is(200, "checks.docker", "true")
}

func TestEachShellGetsItsCompletions(t *testing.T) {
	t.Parallel()
	for shell, want := range map[string]string{"zsh": "#compdef ops-controller", "fish": "complete -c ops-controller", "powershell": "Register-ArgumentCompleter"} {
		assert.Contains(t, rig.NewController(t).OK("completion", shell), want)
	}
}
