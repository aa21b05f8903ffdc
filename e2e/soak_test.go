package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// TestSoak lasts ten minutes with SOAK=true. Otherwise it is a short run of the same mix, for the race detector.
func TestSoak(t *testing.T) {
	length, isLong := 6*time.Second, os.Getenv("SOAK") == "true"
	if isLong {
		length = 10 * time.Minute
	} else {
		t.Parallel()
	}
	p := rig.NewProject(t, "  web: *small")
	const config = "services: [web]\n" + mcpConfig
	c := rig.Start(t, config, append(p.Env, "AUDIT_LOG_MAX_BYTES=1MiB", "AUDIT_ARCHIVE_DIR=archive", "OPS_RATE_LIMIT=0", "OPS_RETENTION=30s")...)
	ctx, stop := context.WithTimeout(t.Context(), length)
	defer stop()
	var callers sync.WaitGroup
	var requests atomic.Int64
	repeat := func(pause time.Duration, work func(round int)) {
		callers.Go(func() {
			for round := 0; ctx.Err() == nil; round++ {
				work(round)
				requests.Add(1)
				time.Sleep(pause)
			}
		})
	}
	send := func(caller rig.Caller, pause time.Duration, method, path, body string, status int) {
		repeat(pause, func(int) {
			answer, err := caller.Try(t.Context(), method, path, body)
			if !assert.NoError(t, err) || !assert.Equal(t, status, answer.Status, "%s: %s", path, answer.Body) {
				stop()
			}
		})
	}
	const often, seldom = 50 * time.Millisecond, time.Second
	send(c.Caller, seldom, http.MethodPost, "/services/web/restart", confirm, 200)
	send(c.Caller, seldom, http.MethodGet, "/services/web/logs", "", 200)
	send(c.Caller, often, http.MethodPost, "/mcp/add", addFetch, 200)
	send(c.Caller, often, http.MethodPost, "/services/db/stop", confirm, 400)
	send(c.Caller, often, http.MethodPost, "/operations", componentAdd, 201)
	send(c.As("stranger"), often, http.MethodGet, "/services", "", 403)
	send(c.Caller, often, http.MethodGet, "/audit?result=error", "", 200)
	send(c.Caller, often, http.MethodGet, "/operations?type=mcp_add", "", 200)
	send(c.Caller, seldom, http.MethodGet, "/audit/export?action=restart&format=csv", "", 200)
	send(rig.LoggedIn(c.Caller, rig.AdminToken), seldom, http.MethodGet, "/ui/audit", "", 200)
	repeat(often, func(int) {
		listening, hangUp := context.WithTimeout(ctx, seldom)
		defer hangUp()
		if response, err := c.Open(listening, http.MethodGet, "/audit/stream", ""); err == nil {
			_, _ = io.Copy(io.Discard, response.Body)
			_ = response.Body.Close()
		}
	})
	repeat(seldom, func(round int) {
		assert.NoError(t, os.WriteFile(c.ConfigPath(), fmt.Appendf(nil, "%smodels: [m%d]", config, round), 0o600))
	})
	events := startLoad(t, c.Caller, 4, 10*time.Millisecond)

	samples := map[string][]float64{"process_resident_memory_bytes": nil, "go_goroutines": nil, "process_open_fds": nil}
	for ; ctx.Err() == nil; time.Sleep(length / 100) {
		metrics := c.Get("/metrics").Body
		for name := range samples {
			samples[name] = append(samples[name], gauge(t, metrics, name))
		}
	}
	callers.Wait()
	events.checkHistory(t, c)
	t.Logf("%d other requests, %d reloads", requests.Load(), len(c.Lines("config_reload")))
	for name, values := range samples {
		fifth := max(len(values)/5, 1)
		median := func(part []float64) float64 { return slices.Sorted(slices.Values(part))[len(part)/2] }
		early, late := median(values[fifth:2*fifth]), median(values[len(values)-fifth:])
		if t.Logf("%s: %.0f in the second fifth, %.0f in the last", name, early, late); isLong {
			assert.LessOrEqual(t, late, 1.1*early+2, name)
		}
	}
}

func gauge(t *testing.T, metrics, name string) float64 {
	value, err := strconv.ParseFloat(regexp.MustCompile(`\n` + name + ` (\S+)`).FindStringSubmatch(metrics)[1], 64)
	require.NoError(t, err)
	return value
}
