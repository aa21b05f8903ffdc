package nearmiss_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"ops-controller/internal/base/nearmiss"
)

func TestOnlyACloseNameIsOffered(t *testing.T) {
	for typed, want := range map[string]string{"olama": "ollama", "OLLAMA": "ollama", "olalma": "ollama", "webui": "open-webui", "web": "", "postgres": "", "": ""} {
		assert.Equal(t, want, nearmiss.Of(typed, []string{"ollama", "open-webui", "db"}), typed)
	}
}
