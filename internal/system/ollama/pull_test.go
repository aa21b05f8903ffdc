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

func TestAPullThatEndsEarlyOrStandsStillFails(t *testing.T) {
	for want, stalls := range map[string]bool{"ended before Ollama reported success": false, "no progress was reported": true} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.Copy(io.Discard, r.Body)
			fmt.Fprintln(w, `{"status":"writing manifest"}`)
			if _ = http.NewResponseController(w).Flush(); stalls {
				for ; r.Context().Err() == nil; time.Sleep(10 * time.Millisecond) {
					fmt.Fprintln(w, `{"status":"pulling 0123","total":9,"completed":3}`)
					_ = http.NewResponseController(w).Flush()
				}
			}
		}))
		t.Cleanup(server.Close)
		base, err := url.Parse(server.URL)
		require.NoError(t, err)
		client := ollama.New(base)
		assert.Equal(t, 15*time.Minute, client.SilenceLimit)
		if stalls {
			client.SilenceLimit = 100 * time.Millisecond
		}
		name, _ := modelname.Parse("tiny")
		assert.ErrorContains(t, client.Pull(t.Context(), name, false, step.Discard{}), want)
	}
}
