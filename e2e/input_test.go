package e2e

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
)

// Input as people bring it.

func TestAnEnvFileMeansWhatItWouldToCompose(t *testing.T) {
	t.Parallel()
	p, log := rig.NewProject(t, "  web: *small"), filepath.Join(t.TempDir(), "audit.log")
	c := rig.Start(t, "", `AUDIT_LOG_PATH="`+log+`"`, `OPS_CONTROLLER_TOKEN="`+rig.AdminToken+`"`, "COMPOSE_PROJECT="+p.Name+" # the stack",
		"DOCKER_HOST="+rig.DockerHost(t)+" ", "ALLOWED_SERVICES='web' # for now")
	c.Get("/services").Is(200, "services.0.actions.0", "start")
	c.With("Authorization", `Bearer "`+rig.AdminToken+`"`).Post("/audit", event("r1")).Is(201)
	assert.Contains(t, rig.Read(t, log), "r1")

	// A log that went astray under an earlier release stays in use, and is named.
	astray := rig.NewController(t, `AUDIT_LOG_PATH="`+log+`"`)
	rig.Write(t, filepath.Join(astray.Dir, `"`+log+`"`), oldLog)
	assert.Len(t, astray.Start().Entries(""), 2)
	assert.Contains(t, astray.Log.String(), "AUDIT_LOG_PATH has quotes")
}

func TestWhatCannotBeReadIsNamedByItsCause(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	for content, want := range map[string]string{
		"```yaml\nservices: [a]\n```\n": "line 1: it is a Markdown fence", "services:\n\u00a0 - a\n": "line 2: it has a no-break",
		"services:\u00a0[a]\n": "line 1: it has a no-break", "services:\n\t- a\n": "line 2: it is indented with a tab",
		"services: “a: b”\n": "line 1: it has a typographic quote", "mcp_servers: [o’clock]\nservice: [a]\n": "config.yaml: line 2",
	} {
		assert.Contains(t, c.CLI("config", "check", rig.Write(t, filepath.Join(t.TempDir(), "config.yaml"), content)).Err, want)
	}
	assert.Contains(t, c.OK("config", "check", rig.Write(t, filepath.Join(t.TempDir(), "c.yaml"), "mcp_servers: [a,\u00a0b] #\u00a0")), "MCP server b\n")
	for _, path := range []string{"/audit", "/operations"} {
		assert.Contains(t, c.Post(path, "{\"action\":\"a\",\"result\":\"ok\",\"resource\":\"\x95\x5c\"}").Is(400).Get("detail").Str, "not UTF-8")
	}
	for setting, want := range map[string]string{
		"AUDIT_LOG_PATH=~/audit.log": "~ is not expanded", "AUDIT_LOG_PATH=a/${B}/audit.log": "${B} is not expanded", "AUDIT_LOG_PATH=logs/": "use logs/audit.log",
		"AUDIT_ARCHIVE_DIR=true": "give a path", "OLLAMA_URL=me:hunter2@host:port": `"me:[redacted]@host:port"`,
	} {
		assert.Contains(t, rig.NewController(t, setting).CLI("config", "check").Err, want)
	}
	off := rig.Start(t, "", "AUDIT_ARCHIVE_DIR=off", "OPS_LOG_FILE=off")
	assert.NoFileExists(t, filepath.Join(off.Dir, "off"))
	assert.NoDirExists(t, filepath.Join(off.Dir, "off"))
}

func TestWhatThePythonControllerTookIsTaken(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig)
	for _, yes := range []string{`"true"`, "1"} {
		c.Post("/mcp/add", `{"server":"fetch","confirm":`+yes+`}`).Is(200)
	}
	c.Post("/mcp/remove", `{"server":"fetch","confirm":0}`).Is(400, "code", "unconfirmed")
	for _, path := range []string{"/health/", "/audit/?limit=1"} {
		answer, err := c.Try(t.Context(), http.MethodGet, path, "")
		require.NoError(t, err)
		answer.Is(200)
	}
}

func TestACopyIsReadInAnyShapeOrRefused(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 2)
	c.Post("/audit", `{"action":"a","resource":"cafe\u0301","result":"failed"}`).Is(201)
	c.Post("/audit", `{"action":"a","resource":"café","result":"ok"}`).Is(201)
	assert.Len(t, c.Entries("q=CAF%C3%89"), 2)
	assert.Equal(t, "1\n", c.OK("audit", "query", "--result", "failed", "--count"))
	log := c.History()
	jq := func(input string, args ...string) string {
		command := exec.Command(rig.Need(t, "jq", "apt install jq"), args...)
		command.Stdin = strings.NewReader(input)
		return rig.Output(t, command)
	}
	saved := func(content string) string { return rig.Write(t, filepath.Join(t.TempDir(), "copy"), content) }
	answer := c.Get("/audit").Body
	for name, content := range map[string]string{
		"array": jq(log, "-sc", "."), "jq": jq(log, "."), "answer": answer, "answer through jq": jq(answer, "."), "its entries": jq(answer, ".entries"),
		"a query": c.OK("audit", "query", "--json"), "pages": c.Get("/audit?order=asc&limit=2").Body + c.Get("/audit?order=asc&offset=2").Body,
		"CR": strings.ReplaceAll(log, "\n", "\r"),
	} {
		assert.Equal(t, log, c.OK("audit", "export", "--file", saved(content)), name)
		assert.Equal(t, log, c.CLIWith(content, "audit", "tail", "--json", "--file", "-").Out, name)
	}
	c.OK("backup", "backup.tar.gz")
	for content, want := range map[string]string{
		c.Get("/audit?limt=1").Body: "is not an audit log", log + answer: "a saved answer", rig.Read(t, filepath.Join(c.Dir, "backup.tar.gz")): "a tar file",
		strings.ReplaceAll(log, "é", "\xe9"): "line 4 of .* is not UTF-8", c.Get("/audit/export?format=csv").Body: "is not an audit log",
		"<html>Sign in</html>\n": "is not an audit log", `{"name":"package"}`: "is not an audit log", jq(log, ".")[:400]: "is not whole",
	} {
		result := c.CLI("audit", "query", "--resource", "café", "--file", saved(content))
		assert.Equal(t, 1, result.Status, want)
		assert.Regexp(t, want, result.Err)
	}
}

func TestAlertsReadWellInGotifyAndNtfy(t *testing.T) {
	t.Parallel()
	alerts := rig.NewAlerts(t)
	alert := func(format string) string {
		rig.Start(t, "", alerts.Env, "OPS_ALERT_FORMAT="+format).
			Post("/operations", `{"project":"shop","type":"deploy","resource":"api","error":"no room","error_detail":"`+strings.Repeat("x", 9000)+`"}`).Is(201)
		return alerts.Next()
	}
	const message = `^\(reported\) deploy api failed in shop: no room \(operation \w+\)$`
	gotify := gjson.Parse(alert("json"))
	rig.Has(t, gotify, "title", "ops-controller: (reported) deploy api failed")
	assert.Regexp(t, message, gotify.Get("message").Str)
	assert.Regexp(t, message, alert("text"))
}

func TestANearMissIsAnsweredWithWhatWasMeant(t *testing.T) {
	t.Parallel()
	c, registry := withOllama(t)
	c.OK("model", "pull", registry.Name("tiny"))
	c.Stop()
	c.Env = append(c.Env, "ALLOWED_SERVICES=ollama")
	c.Start()
	for command, want := range map[string]string{
		"restart ollama --yes": "ops-controller service restart ollama --yes\n", "logs ollama": "ops-controller service logs ollama\n", "status": "ops-controller service list\n",
		"--json logs a;b": "ops-controller service logs 'a;b' --json\n",
		"service restart": "needs the service", "audit query --acton stop": "did you mean --action?",
		"service restart olama":                  "Did you mean ollama? The allowed services are set by the controller's variable ALLOWED_SERVICES.",
		"model delete " + registry.Name("tini"):  "Did you mean " + registry.Name("tiny") + "?",
		"model pull " + registry.Name("missing"): "has no model lab/missing with the tag 1",
	} {
		result := c.CLI(strings.Fields(command)...)
		assert.NotZero(t, result.Status, command)
		assert.Contains(t, result.Err, want, command)
		assert.NotContains(t, result.Err, "[y/N]", command)
	}

	// In another folder, a second controller leaves nothing that later commands would take up.
	elsewhere := *c
	elsewhere.Dir, elsewhere.Env = t.TempDir(), append(c.Env, "OPS_CONTROLLER_TOKEN=") //nolint:gocritic // c.Env is not used again
	assert.Contains(t, elsewhere.CLI().Err, "If a controller runs there")
	left, err := os.ReadDir(elsewhere.Dir)
	require.NoError(t, err)
	assert.Empty(t, left)
	rig.Write(t, elsewhere.Data("token"), "of-another")
	assert.Contains(t, elsewhere.CLI("service", "list").Err, "the one in data/ops-controller/token")
}

func TestOutputFitsEightyColumns(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "services: [a-service-with-a-long-name]", "COLUMNS=80")
	id := c.Post("/services/a-service-with-a-long-name/restart", confirm).Is(503).Get("operation_id").Str
	c.Post("/webhooks/woodpecker?project=shop", failedPipeline(t)).Is(201)
	fits := func(output string) string {
		for line := range strings.Lines(output) {
			assert.LessOrEqual(t, utf8.RuneCountInString(line), 81, line)
		}
		return output
	}
	list := fits(c.OK("operations", "list"))
	assert.Contains(t, list, "git ✓ → build-web ✓ → build-api ✗")
	assert.Contains(t, list, id[:12]+" ")
	assert.Equal(t, 1, strings.Count(fits(c.OK("operations", "show", strings.ToLower(id[:12]))), "cannot reach Docker"))
	assert.Equal(t, "1\n", c.OK("audit", "query", "--operation-id", id[:12], "--count"))
	assert.Contains(t, c.CLI("operations", "show", id[:2]).Err, "several operations begin with")

	tail := rig.Spawn(t, c.Command("audit", "tail", "-f"))
	tail.AwaitText(t, "build")
	c.Post("/audit", `{"action":"a.much.longer.action.than.before","resource":"r","result":"ok","detail":"the last"}`).Is(201)
	tail.AwaitText(t, "the last")
	heading, rest, _ := strings.Cut(fits(tail.Log.String()), "\n")
	rows := regexp.MustCompile(`(?m)^\d.*`).FindAllString(rest, -1)
	assert.Equal(t, "ok", strings.TrimSpace(string([]rune(rows[len(rows)-1])[strings.Index(heading, "RESULT"):])))
}
