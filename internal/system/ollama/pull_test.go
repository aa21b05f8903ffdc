package ollama_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/modelname"
	"ops-controller/internal/base/step"
	"ops-controller/internal/system/ollama"
)

func TestAPullThatEndsEarlyOrFallsSilentFails(t *testing.T) {
	for want, isSilent := range map[string]bool{"ended before Ollama reported success": false, "no progress was reported": true} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			fmt.Fprintln(w, `{"status":"writing manifest"}`)
			if _ = http.NewResponseController(w).Flush(); isSilent {
				<-r.Context().Done()
			}
		}))
		t.Cleanup(server.Close)
		base, err := url.Parse(server.URL)
		require.NoError(t, err)
		client := ollama.New(base)
		if isSilent {
			client.SilenceLimit = 100 * time.Millisecond
		}
		name, _ := modelname.Parse("tiny")
		assert.ErrorContains(t, client.Pull(t.Context(), name, false, step.Discard{}), want)
	}
}
