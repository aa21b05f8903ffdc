package config

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auth"
)

var digest = strings.Repeat("ab", 32)

func TestEveryPartOfTheFileIsRead(t *testing.T) {
	path := writeFile(t, `
services:
  - ollama
  - name: dashboard
    actions: [logs, restart]
models: [llama3.2, "hf.co/unsloth/*"]
insecure_registries: ["lab:5000"]
mcp_servers: [fetch]
tokens:
  - {name: ci, role: operator, sha256: `+digest+`, services: [ollama, other]}
`)
	rules, err := settingsOf(t, "OPS_CONFIG="+path).Rules()
	require.NoError(t, err)
	assert.Equal(t, []string{
		"MCP server fetch", "insecure registry lab:5000", "model hf.co/unsloth/*:*", "model llama3.2:*", "service dashboard [restart logs]", "service ollama",
		"token ci (operator for [ollama other]) #ababab",
	}, rules.Describe())
	assert.Equal(t, []string{"service ollama"}, rules.For(rules.Tokens[0]).Describe(), "a token narrows, and never widens")

	rules, err = settingsOf(t, "OPS_CONFIG="+path, "ALLOWED_SERVICES=a, b").Rules()
	require.NoError(t, err)
	assert.Subset(t, rules.Describe(), []string{"service a", "service b", "MCP server fetch"})
	assert.NotContains(t, rules.Describe(), "service ollama")
}

func TestAMistakeInTheFileIsNamedWithItsLine(t *testing.T) {
	token := func(members string) string { return "tokens:\n  - {name: ci, sha256: " + digest + members + "}\n" }
	for content, want := range map[string]string{
		"\nservice: [a]": `line 2: unknown key "service"`,
		"services: a":    "line 1: expected a list",
		"services:\n  - name: a\n    actions: [rm]": `line 3: "rm": use start, stop`,
		"services:\n  - actions: [logs]":            "line 2: this entry needs a name",
		"services: [a, {name: a, actions: []}]":     "listed twice",
		"services: []\nservices: []":                "line 2: services is given twice",
		"services: []\n---\nmodels: []":             "a second document",
		"services:\n\t- a":                          "line 2",
		"models: [a/b/c/d]":                         "line 1: \"a/b/c/d\": write",
		"services: &a [" + strings.Repeat("a,", 500) + "]\nmodels: [" + strings.Repeat("*a,", 500) + "]": "with its aliases written out",
		"services: &a [*a]": "aliases written out",
		"services: [" + strings.Repeat("a,", 70_000) + "]": "more than 60000 values",
		token(", role: reporter, quota: lots"):             "line 2",
		"mcp_servers: ['a,b']":                             "without commas",
		"# caf\xe9":                                        "line 1: the text is not UTF-8",
		token(""):                                          "line 2: this entry needs a role",
		token(", role: root"):                              "use admin, operator",
		token(", role: admin") + token(", role: admin")[len("tokens:\n"):]:                       "line 3: token ci has the name or the sha256",
		"tokens: [{name: ci, role: admin, sha256: opsc_pasted}]":                                 "64 hex digits",
		"tokens: [{name: admin, role: admin, sha256: " + digest + "}]":                           "belongs to OPS_CONTROLLER_TOKEN",
		"tokens: [{name: " + strings.Repeat("a", 65) + ", role: admin, sha256: " + digest + "}]": "up to 64",
		fmt.Sprintf("tokens: [{name: ci, role: reporter, sha256: %x}]", auth.DigestOf("secret")): "is the admin token",
	} {
		_, err := settingsOf(t, "OPS_CONFIG="+writeFile(t, content), "OPS_CONTROLLER_TOKEN=secret").Rules()
		require.ErrorContains(t, err, want, content)
		assert.NotContains(t, err.Error(), "opsc_pasted")
	}
}

func TestTruncatingAndThenWritingIsOneChange(t *testing.T) {
	path := writeFile(t, "services: [a]")
	live, err := NewLive(settingsOf(t, "OPS_CONFIG="+path))
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	reloads := make(chan Reload, 10)
	go live.Watch(ctx, func(reload Reload) { reloads <- reload })

	require.NoError(t, os.Truncate(path, 0))
	time.Sleep(settleTime / 3)
	require.NoError(t, os.WriteFile(path, []byte("services: [a, b]"), 0o600))
	assert.Equal(t, "added service b", (<-reloads).String())

	require.NoError(t, os.Remove(path))
	assert.Error(t, (<-reloads).Err)
	assert.Len(t, live.Rules().Describe(), 2, "a file that is gone takes no rule away")
}

// A folder that is not there at the start sends no events, which is the slowest way to learn of a change.
func TestAChangeTakesEffectWithinTwoSecondsWithoutEvents(t *testing.T) {
	settings := settingsOf(t)
	settings.ConfigPath = filepath.Join(t.TempDir(), "later", "ops-controller.yaml")
	synctest.Test(t, func(t *testing.T) {
		live, err := NewLive(settings)
		require.NoError(t, err)
		var watching sync.WaitGroup
		t.Cleanup(watching.Wait)
		watching.Go(func() { live.Watch(t.Context(), func(Reload) {}) })
		synctest.Wait()
		require.NoError(t, os.Mkdir(filepath.Dir(settings.ConfigPath), 0o700))
		for services, content := range []string{"", "services: [a]", "services: [a, b]"} {
			require.NoError(t, os.WriteFile(settings.ConfigPath, []byte("services: [x, y, z]"), 0o600))
			time.Sleep(time.Minute + time.Millisecond)
			require.NoError(t, os.WriteFile(settings.ConfigPath, []byte(content), 0o600))
			time.Sleep(2 * time.Second)
			assert.Len(t, live.Rules().Describe(), services)
		}
	})
}
