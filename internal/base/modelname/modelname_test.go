package modelname_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"ops-controller/internal/base/modelname"
)

func TestANameIsWhatOllamaWillResolve(t *testing.T) {
	for text, want := range map[string]string{
		"foo": "foo", "foo:8b": "foo:8b", "foo:cloud": "foo:cloud", "foo:8b-cloud": "foo:8b-cloud", "ollama.com.example/lab/foo": "ollama.com.example/lab/foo",
		"foo:local": "foo:latest", "foo:8b:LOCAL": "foo:8b", "foo:8b:cloud": "foo:8b-cloud",
		"ollama.com/library/foo": "foo:latest", "https://Ollama.com/lab/foo:1": "lab/foo:1",
		"foo:0123456789ab": "foo:0123456789ab", "lab/0123456789ab": "lab/0123456789ab", "0123456789a": "0123456789a",
	} {
		_, ok := modelname.Parse(text)
		assert.True(t, ok, text)
		assert.Equal(t, want, modelname.Resolved(text))
	}
	for _, text := range []string{
		"0123456789ab", "0123456789AB:latest", "0123456789ab:local", "library/0123456789ab", "ollama.com/library/sha256-0123456789ab",
		"sha256:0123456789ab", "ggml:0123456789ab", "llama.cpp:sha256-0123456789ab", "MLX:0123456789ab:local", "foo:cloud:local", "foo:8b-cloud:cloud",
	} {
		_, ok := modelname.Parse(text)
		assert.False(t, ok, text)
	}
}

func TestASuffixDoesNotWidenAPattern(t *testing.T) {
	pattern, err := modelname.ParsePattern("ollama.com/library/foo:local")
	assert.NoError(t, err)
	assert.Equal(t, "foo:latest", pattern.String())
}
