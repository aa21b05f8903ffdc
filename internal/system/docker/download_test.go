package docker

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/distribution/reference"
	"github.com/moby/moby/client"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/redact"
	"ops-controller/internal/base/step"
)

// slowDaemon reports a pull's progress every ten minutes for an hour, and then falls silent.
type slowDaemon struct{}

func (slowDaemon) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Method != http.MethodPost {
		return &http.Response{StatusCode: http.StatusNotFound, Body: io.NopCloser(strings.NewReader("{}"))}, nil
	}
	body, out := io.Pipe()
	context.AfterFunc(r.Context(), func() { out.CloseWithError(r.Context().Err()) })
	go func() {
		for _, done := range "123456" {
			time.Sleep(10 * time.Minute)
			_, _ = io.WriteString(out, `{"status":"Downloading","id":"a","progressDetail":{"current":`+string(done)+`,"total":9}}`)
		}
	}()
	return &http.Response{StatusCode: http.StatusOK, Body: body}, nil
}

func TestADownloadFailsOnlyAfterFifteenMinutesWithoutProgress(t *testing.T) {
	t.Setenv("DOCKER_CONFIG", t.TempDir())
	named, err := reference.ParseNormalizedNamed("127.0.0.1:1/lab/web:1")
	require.NoError(t, err)
	synctest.Test(t, func(t *testing.T) {
		api, err := client.New(client.WithAPIVersion("1.44"), client.WithHTTPClient(&http.Client{Transport: slowDaemon{}}))
		require.NoError(t, err)
		began := time.Now()
		_, err = (&Engine{secrets: new(redact.Scrubber)}).download(t.Context(), api, named, ocispec.Platform{}, step.Discard{})
		require.ErrorContains(t, err, "no progress")
		assert.Equal(t, 75*time.Minute, time.Since(began))
	})
}
