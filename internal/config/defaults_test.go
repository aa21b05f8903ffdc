package config

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestDefaultTimesAndBounds(t *testing.T) {
	s := settingsOf(t)
	assert.Equal(t, []time.Duration{7 * time.Second, 10 * time.Second, 24 * time.Hour, 0}, []time.Duration{s.ShutdownGrace, s.StopTimeout, s.VerifyEvery, s.ArchiveMaxAge})
	assert.Equal(t, []any{int64(1 << 30), false, false}, []any{s.SpoolMaxBytes, s.Observe, s.AlertsAsText})
	s = settingsOf(t, "OPS_IN_IMAGE=1")
	assert.Equal(t, []string{"/config/ops-controller.yaml", "/data/mcp/servers.txt"}, []string{s.ConfigPath, s.MCPPath})
}

func TestTheArchivesAgeIsInDaysOrForever(t *testing.T) {
	assert.Equal(t, 365*24*time.Hour, settingsOf(t, "AUDIT_ARCHIVE_MAX_AGE=365d").ArchiveMaxAge)
	assert.Zero(t, settingsOf(t, "AUDIT_ARCHIVE_MAX_AGE=forever").ArchiveMaxAge)
}
