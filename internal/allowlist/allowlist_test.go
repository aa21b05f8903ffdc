package allowlist_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/base/modelname"
)

func TestModelPatterns(t *testing.T) {
	for pattern, names := range map[string]struct{ allowed, refused string }{
		"llama3.2": {
			"llama3.2 LLAMA3.2:1B library/llama3.2 registry.ollama.ai/library/llama3.2:latest https://registry.ollama.ai/library/llama3.2",
			"llama3x2 llama3.2-vision other/llama3.2 evil.example/library/llama3.2 llama3.2: llama3.2@sha256:ab http://registry.ollama.ai/library/llama3.2",
		},
		"deepseek-r1:7b":  {"deepseek-r1:7B", "deepseek-r1 deepseek-r1:70b"},
		"*":               {"a b:c " + strings.Repeat("a", 80), "a/b evil.example/library/a ../a * " + strings.Repeat("a", 81)},
		"*/*":             {"a a/b", "evil.example/a/b"},
		"hf.co/unsloth/*": {"hf.co/unsloth/Qwen-GGUF:Q4", "unsloth/a hf.co/other/a hf.co.evil.example/unsloth/a hf.co/unsloth/a/b hf.co:8080/unsloth/a"},
	} {
		parsed, err := modelname.ParsePattern(pattern)
		require.NoError(t, err)
		list := allowlist.List{Models: []modelname.Pattern{parsed}}
		for name := range strings.FieldsSeq(names.allowed) {
			_, err := list.CheckModel(name)
			assert.NoError(t, err, "%s under %s", name, pattern)
		}
		for name := range strings.FieldsSeq(names.refused) {
			_, err := list.CheckModel(name)
			assert.EqualError(t, err, "Model "+name+" not in allowlist")
		}
	}
}

func TestTheZeroListAllowsNothing(t *testing.T) {
	var list allowlist.List
	assert.EqualError(t, list.CheckService("ollama", "logs"), "Service ollama not in allowlist")
	assert.EqualError(t, list.CheckMCPServer("fetch"), "MCP server fetch not in allowlist")
}
