package docker

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/redact"
	"ops-controller/internal/base/step"
)

func TestAPullSucceedsOnlyIfItsStreamSaysSo(t *testing.T) {
	const downloading = `{"status":"Downloading","id":"a","progressDetail":{"current":1,"total":2}}`
	follow := func(stream string) error { return followPull(strings.NewReader(stream), func() {}, step.Discard{}) }
	require.NoError(t, follow(downloading+`{"status":"Status: Downloaded newer image"}`))
	for stream, want := range map[string]string{
		downloading + `{"errorDetail":{"message":"no space left"}}`: "no space left",
		downloading + `{"error":"unauthorized"}`:                    "unauthorized",
		downloading:                                                 "ended before",
	} {
		assert.ErrorContains(t, follow(stream), want)
	}
}

func TestOwnContainerIsFoundUnderEitherCgroupVersion(t *testing.T) {
	id := strings.Repeat("ab", 32)
	assert.Equal(t, id, containerIDIn("5:cpu:/docker/"+id+"\n", ""))
	assert.Equal(t, id, containerIDIn("0::/system.slice/docker-"+id+".scope\n", ""))
	assert.Equal(t, id, containerIDIn("0::/\n", "1 2 8:1 /var/lib/docker/containers/"+id+"/hostname /etc/hostname rw - ext4\n"))
	assert.Empty(t, containerIDIn("0::/user.slice\n", "1 2 0:5 / /var/lib/docker/containers/"+id+"/mounts/shm rw - tmpfs\n"), "a host")
}

func TestTheVersionIsNegotiatedAgainWhenTheDaemonChanges(t *testing.T) {
	var version, asked atomic.Value
	daemon := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Api-Version", version.Load().(string))
		asked.Store(r.URL.Path)
		_, _ = w.Write([]byte("[]"))
	}))
	defer daemon.Close()
	t.Setenv("DOCKER_HOST", "tcp://"+daemon.Listener.Addr().String())
	engine, err := NewEngine(new(redact.Scrubber))
	require.NoError(t, err)
	for _, spoken := range []string{"1.41", "1.47", "1.44"} {
		version.Store(spoken)
		_, err := engine.MCPContainers(t.Context())
		require.NoError(t, err)
		assert.Equal(t, "/v"+spoken+"/containers/json", asked.Load())
	}
}
