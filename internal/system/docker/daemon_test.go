package docker

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"

	"ops-controller/internal/base/redact"
)

// engineOf returns an engine whose daemon is handler, for answers that a real one cannot be made to give.
func engineOf(t *testing.T, handler http.HandlerFunc) *Engine {
	daemon := httptest.NewServer(handler)
	t.Cleanup(daemon.Close)
	t.Setenv("DOCKER_HOST", "tcp://"+daemon.Listener.Addr().String())
	engine, err := NewEngine(new(redact.Scrubber))
	require.NoError(t, err)
	return engine
}
