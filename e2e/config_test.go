package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
)

func TestTheConfigIsReloadedHoweverItIsSaved(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "services: [a]")
	reloads := 0
	awaitReload := func(result, detail string) {
		t.Helper()
		reloads++
		rig.Await(t, "the reload", func() bool { return len(c.Lines("config_reload")) >= reloads })
		require.Len(t, c.Lines("config_reload"), reloads)
		rig.Has(t, c.Last(), "actor", "system", "result", result)
		assert.Contains(t, c.Last().Get("detail").Str, detail)
	}
	allows := func(service string) bool {
		return c.Post("/services/"+service+"/stop", `{"dry_run":true}`).Status == 200
	}
	dir := filepath.Dir(c.ConfigPath())

	c.Configure("services: [b]")
	awaitReload("ok", "added service b; removed service a")
	assert.True(t, allows("b") && !allows("a"))

	require.NoError(t, os.Rename(rig.Write(t, c.ConfigPath()+".swp", "\ufeffservices:\r\n  - c\r\n"), c.ConfigPath()))
	awaitReload("ok", "added service c")

	c.Configure("services: [d]\nservises: [e]")
	awaitReload("error", `line 2: unknown key "servises"`)
	assert.True(t, allows("c") && !allows("d"))
	assert.Contains(t, c.Get("/metrics").Body, "config_last_reload_successful 0")

	// As Kubernetes does it: the file is a link through ..data, which is swapped.
	link := func(target, name string) {
		require.NoError(t, os.Symlink(target, filepath.Join(dir, "new")))
		require.NoError(t, os.Rename(filepath.Join(dir, "new"), filepath.Join(dir, name)))
	}
	rig.Write(t, filepath.Join(dir, "v1", "rules"), "services: [f]")
	rig.Write(t, filepath.Join(dir, "v2", "rules"), "services: [g]")
	link("v1", "..data")
	link("..data/rules", "ops-controller.yaml")
	awaitReload("ok", "added service f")
	link("v2", "..data")
	awaitReload("ok", "added service g")
}

func TestANewTokenWorksUntilItLeavesTheConfig(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig)
	token, entry, _ := strings.Cut(c.OK("token", "new", "ci", "--role", "auditor"), "\n")
	ci := c.With("Authorization", "Bearer "+token)
	c.Configure(mcpConfig + entry)
	assert.Contains(t, c.OK("config", "check"), "token ci (auditor)")
	rig.Await(t, "the token to work", func() bool { return ci.Get("/audit").Status == 200 })
	running := c.Post("/operations", `{"type":"build","status":"running"}`).Is(201).Get("data.id").Str
	lines, steps := ci.Stream("/audit/stream"), ci.Stream("/operations/"+running+"/events")
	steps.Next()

	c.Configure(mcpConfig)
	_, more := lines.Next()
	assert.False(t, more, "its streams end too")
	c.Post("/operations", componentAdd).Is(201) // which wakes those that watch
	_, more = steps.Next()
	assert.False(t, more)
	ci.Get("/audit").Is(403)
	assert.NotContains(t, c.History()+c.Log.String(), token)
}

func TestWithNoSettingsItMakesATokenAndSaysHowToAllowSomething(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t, "OPS_CONTROLLER_TOKEN=", "OPS_LOG_FILE=logs/diagnostic.log").Start()
	assert.Contains(t, c.Log.String(), "path=data/ops-controller/token")
	assert.Contains(t, rig.Read(t, filepath.Join(c.Dir, "logs/diagnostic.log")), "ALLOWED_SERVICES")
	token := rig.Read(t, c.Data("token"))
	assert.NotContains(t, c.Log.String(), strings.TrimSpace(token))
	assert.Equal(t, "600\n600\n640", rig.Run(t, "stat", "-c", "%a", c.Data("token"), c.Data("audit.key"), c.Data("audit.log")))

	c.Stop()
	c.Start()
	assert.Equal(t, token, rig.Read(t, c.Data("token")))
	assert.Contains(t, c.CLI("service", "start", "web").Err, "Service web not in allowlist", "the command line finds the token")
}

func TestABadSettingStopsStartUpWithOneLine(t *testing.T) {
	t.Parallel()
	for setting, cure := range map[string]string{
		"AUDIT_LOG_MAX_BYTES=lots":         "5MB",
		"AUDIT_ON_FAILURE=ignore":          "continue or refuse",
		"OPS_CONTROLLER_ADDR=9000":         "host:port",
		"OPS_CONFIG=absent.yaml":           "YAML",
		"OPS_CONTROLLER_TOKEN_FILE=absent": "no such file",
		"DOCKER_HOST=nonsense":             "unix:///path",
		"AUDIT_LOG_PATH=/dev/null/x":       "folder",
		"OPS_LOG_FILE=.":                   "file",
	} {
		name, value, _ := strings.Cut(setting, "=")
		c := rig.NewController(t, "OPS_CONTROLLER_TOKEN=", setting)
		result := c.CLI()
		assert.Equal(t, 1, result.Status, setting)
		assert.Regexp(t, `^ops-controller: `+name+`="`+value+`".*`+cure+`.*\n$`, result.Err)
		assert.NoDirExists(t, c.Data(""), "nothing is written")
	}
}

func TestTheShippedConfigAllowsTheStack(t *testing.T) {
	t.Parallel()
	rules := gjson.Get(rig.NewController(t).OK("config", "check", "--json", filepath.Join(rig.Root, "config", "ops-controller.yaml")), "rules")
	assert.Equal(t, "comfyui dashboard mcp-gateway model-gateway n8n ollama open-webui openclaw-gateway",
		strings.ReplaceAll(strings.Join(rig.Pluck(rules.Array(), "@this"), " "), "service ", ""))
}
