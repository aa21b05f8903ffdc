package e2e

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func metric(t *testing.T, c *rig.Controller, name string) float64 {
	t.Helper()
	return gauge(t, c.Get("/metrics").Is(200).Body, "ops_controller_"+name)
}

func TestLinesAreCountedFromTheStartAndTheSeqGoesOn(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_VERIFY_EVERY=off", "OPS_RATE_LIMIT=0.01")
	report(c.Caller, 1, 5)
	c.Stop()
	report(c.Start().Caller, 6, 7)
	assert.Equal(t, []float64{2, 7}, []float64{metric(t, c, "audit_lines_total"), metric(t, c, "audit_seq")})
	for range 3 {
		c.Post("/audit", event("a")).Is(429)
	}
	assert.EqualValues(t, 3, metric(t, c, "rate_limited_total"))
	assert.NotRegexp(t, "ops_controller_(audit_verify_ok|central_)", c.Get("/metrics").Body)
}

func TestTheGaugeToAlertOnFollowsALogThatCannotBeWritten(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	assert.EqualValues(t, 1, metric(t, c, "audit_writable"))
	// A folder in the log's place stops even root.
	c.WhileFrozen(t, func() {
		require.NoError(t, os.Remove(c.Data("audit.log")))
		require.NoError(t, os.Mkdir(c.Data("audit.log"), 0o755))
	})
	c.Post("/audit", event("a")).Is(503, "code", "audit_unavailable")
	assert.Zero(t, metric(t, c, "audit_writable"))
	assert.Positive(t, metric(t, c, "audit_write_failures_total"))
	c.Get("/ready").Is(503, "checks.audit", "false")

	require.NoError(t, os.Remove(c.Data("audit.log")))
	rig.Await(t, "the log", func() bool { return metric(t, c, "audit_writable") == 1 })
}
