package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func TestMCPListIsEditedInPlace(t *testing.T) {
	t.Parallel()
	list := rig.Write(t, filepath.Join(t.TempDir(), "servers.txt"), "\ufeffduckduckgo\r\n")
	require.NoError(t, os.Chmod(list, 0o604))
	c := rig.Start(t, mcpConfig, "MCP_CONFIG_PATH="+list)
	change := func(path, server string) rig.Answer {
		return c.Post("/mcp/"+path, fmt.Sprintf(`{"server":%q,"confirm":true}`, server))
	}
	change("add", "fetch").Is(200, "ok", "true", "status", "added", "servers", `["duckduckgo","fetch"]`)
	rig.Has(t, c.Last(), "action", "mcp_add", "resource", "fetch", "resource_type", "mcp", "result", "ok")
	assert.Equal(t, "duckduckgo,fetch\n", rig.Read(t, list))
	change("add", "fetch").Is(200, "status", "already_enabled")
	for _, name := range []string{"Fetch", "fetch,shell", "fetch\nshell"} {
		change("add", name).Is(400, "code", "not_allowed")
	}
	change("remove", "duckduckgo").Is(200, "status", "removed")
	change("remove", "duckduckgo").Is(200, "status", "already_removed")
	change("remove", "fetch").Is(400, "code", "last_server")
	c.Get("/mcp/servers").Is(200, "servers", `["fetch"]`)
	assert.Equal(t, "604", rig.Run(t, "stat", "-c", "%a", list))
	assert.Len(t, c.Lines(), 8)
}

func TestBodiesAndRatesAreBounded(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig+everyRole, "OPS_RATE_LIMIT=0.01")
	nested := func(depth int) string {
		return `{"action":"a","resource":"r","result":"ok","x":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + "}"
	}
	c.As("ci").Post("/mcp/add", strings.Repeat(" ", 1<<20)+addFetch).Is(413, "code", "too_large")
	rig.Has(t, c.Last(), "action", "mcp_add", "metadata.error_code", "too_large")
	c.As("backup").Post("/audit", nested(33)).Is(400)
	c.Post("/audit", nested(32)).Is(201)

	for range 5 {
		assert.Equal(t, "100", c.Post("/mcp/add", addFetch).Is(429, "code", "rate_limited").Header.Get("Retry-After"))
	}
	rig.Has(t, c.Lines("rate_limited")[0], "principal", "admin", "metadata.count", "1")
	c.Get("/audit").Is(200)
	c.Stop()
	assert.EqualValues(t, 5, sumOfCounts(c, "rate_limited"))
	assert.Len(t, c.Lines("mcp_add"), 1)
}

func sumOfCounts(c *rig.Controller, action string) (sum int64) {
	for _, line := range c.Lines(action) {
		sum += line.Get("metadata.count").Int()
	}
	return sum
}

func TestCallersTextStaysText(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "services: [web]")
	forged := "x\"}\n{\"action\":\"forged\"}\x1b[2J\u009b\xff"
	c.With("X-Actor", "eve\xff\t\"").With("X-Forwarded-For", "10.9.9.9").Post("/services/"+url.PathEscape(forged)+"/stop", confirm).Is(400)
	rig.Has(t, c.Last(), "resource", strings.ToValidUTF8(forged, "\ufffd"), "actor", "eve\ufffd\t\"", "ip", "127.0.0.1")
	c.Post("/models/pull", modelBody("https://bob:hunter22@host/a/b?token=xyz-123 "+rig.AdminToken, "")).Is(400)
	c.Post("/models/pull", modelBody(strings.Repeat("m", 900_000), "")).Is(400)
	c.Post("/audit", `{"action":"a","resource":"r","result":"ok","detail":"`+strings.Repeat("é", 400_000)+`"}`).Is(201)
	assert.True(t, strings.HasSuffix(c.Last().Get("detail").Str, "[cut]"))
	c.With("Authorization", "Bearer typed-by-a-stranger").With("X-Actor", "typed").With("X-Request-ID", "typed").Get("/audit?q=typed").Is(403)
	rig.Has(t, c.Last(), "action", "auth_failure", "actor", "anonymous")

	assert.Len(t, c.Lines(), 5)
	for line := range strings.Lines(c.History()) {
		assert.LessOrEqual(t, len(line), 64<<10)
		assert.True(t, utf8.ValidString(line))
		assert.False(t, strings.ContainsFunc(strings.TrimSuffix(line, "\n"), unicode.IsControl))
		assert.NotRegexp(t, "hunter22|xyz-123|typed|"+rig.AdminToken, line)
	}
}

func TestIdsAndAddressesComeFromTheRightHeaders(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig, "OPS_TRUSTED_PROXIES=127.0.0.0/8, 10.0.0.0/8")
	const trace = "4bf92f3577b34da6a3ce929d0e0e4736"
	traced := c.With("Traceparent", "00-"+trace+"-00f067aa0ba902b7-01").With("X-Forwarded-For", "6.6.6.6, 192.0.2.7, 10.1.1.1")
	assert.Equal(t, trace, traced.Post("/mcp/add", addFetch).Header.Get("X-Execution-ID"))
	rig.Has(t, c.Last(), "execution_id", trace, "ip", "192.0.2.7", "correlation_id", "")
	traced.With("X-Execution-ID", "run-1").With("User-Agent", "deploy/2").With("X-Actor", strings.Repeat("a", 5000)).Post("/mcp/add", addFetch)
	rig.Has(t, c.Last(), "execution_id", "run-1", "metadata.user_agent", "deploy/2")
	assert.Len(t, c.Last().Get("actor").Str, 1<<10)
	assert.NotEqual(t, c.Get("/health").Header.Get("X-Execution-ID"), c.Get("/health").Header.Get("X-Execution-ID"))
}

// pemFolder has a test server's certificate and key, under the names that Docker's client looks for.
func pemFolder(t *testing.T, server *httptest.Server) string {
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	require.NoError(t, err)
	dir, certificate := t.TempDir(), &pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}
	for name, block := range map[string]*pem.Block{"ca.pem": certificate, "cert.pem": certificate, "key.pem": {Type: "PRIVATE KEY", Bytes: key}} {
		rig.Write(t, filepath.Join(dir, name), string(pem.EncodeToMemory(block)))
	}
	return dir
}

func TestHTTPS(t *testing.T) {
	t.Parallel()
	donor := httptest.NewTLSServer(http.NotFoundHandler()) // for its certificate
	donor.Close()
	dir := pemFolder(t, donor)
	c := rig.Start(t, mcpConfig, "OPS_TLS_CERT="+dir+"/cert.pem", "OPS_TLS_KEY="+dir+"/key.pem")
	plain, _ := c.Try(t.Context(), http.MethodGet, "/health", "")
	assert.NotEqual(t, 200, plain.Status)

	roots := x509.NewCertPool()
	roots.AddCert(donor.Certificate())
	c.URL = strings.Replace(c.URL, "http", "https", 1)
	c.HTTP = &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}, CheckRedirect: rig.Visitor(c.Caller).HTTP.CheckRedirect}
	defer c.HTTP.CloseIdleConnections()
	response, err := c.Open(t.Context(), http.MethodGet, "/health", "")
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	assert.Equal(t, "HTTP/1.1", response.Proto)
	stream := c.Stream("/audit/stream")
	c.OK("health")
	c.OK("mcp", "add", "fetch")
	line, _ := stream.Next()
	rig.Has(t, line.Result, "action", "mcp_add", "actor", "cli")
	assert.Contains(t, rig.PostLogin(c.Caller, rig.AdminToken).Header.Get("Set-Cookie"), "Secure")
	assert.Contains(t, c.CLI("health", "--url", c.URL).Err, "certificate", "another address gets the usual check")
}

func TestMetricsCountWhatHappensAndTakeNoCallersText(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig, "AUDIT_LOG_MAX_BYTES=1")
	c.Post("/mcp/add", addFetch).Is(200)
	c.Post("/mcp/add", `{"server":"typed"}`).Is(400)
	c.Post("/audit", `{"action":"typed","resource":"typed","result":"ok"}`).Is(201)
	c.As("typed").Get("/services").Is(403)
	text := c.Get("/metrics").Is(200).Body
	for _, sample := range []string{
		`actions_total{action="mcp_add",result="ok"} 1`, `actions_total{action="mcp_add",result="error"} 1`, `actions_total{action="stop",result="ok"} 0`,
		"audit_append_seconds_count 4", "audit_sync_seconds_count 4", "audit_rotations_total 3", "audit_write_failures_total 0",
		"audit_queued_lines 0", "audit_dropped_lines_total 0", "auth_failures_total 1", "config_last_reload_successful 1",
	} {
		assert.Contains(t, text, "\nops_controller_"+sample+"\n")
	}
	assert.NotContains(t, text, "typed")
}

func TestOurOwnSecretsAreKnownWithNothingAroundThem(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, everyRole, "OLLAMA_URL=http://me:of-ollama-1@"+rig.FreeAddr(), "AUDIT_CENTRAL_URL=postgres://me:of-the-database@"+rig.FreeAddr()+"/ops")
	c.As("backup").Post("/audit", event(rig.Token("backup")+" of-ollama-1 of-the-database plain-words")).Is(201)
	rig.Has(t, c.Last(), "resource", "[redacted] [redacted] [redacted] plain-words")
}
