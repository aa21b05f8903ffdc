//go:build soak

package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"ops-controller/e2e/rig"
)

func TestSoakOfTheObserver(t *testing.T) {
	services := "  quiet: *small\n  loop: {<<: *small, restart: always, command: [sh, -c, 'sleep 11; exit 3']}\n"
	for i := range 20 {
		services += fmt.Sprintf("  probed%d: {<<: *small, healthcheck: {test: [CMD, sh, -c, 'true'], interval: 1s}}\n", i)
	}
	p := rig.NewProject(t, services)
	c := observing(t, "", p.Env...)
	resident := func() float64 { return gauge(t, c.Get("/metrics").Body, "process_resident_memory_bytes") }
	time.Sleep(3 * time.Minute)
	before := resident()
	time.Sleep(2 * time.Minute)
	p.Docker("stop", p.Name+"-quiet-1")
	awaitObserved(t, c, "quiet", "stop")
	line := c.Entries("resource=quiet")[0]
	delay := line.Get("ts").Time().Sub(line.Get("metadata.occurred_at").Time())
	time.Sleep(5 * time.Minute)
	t.Logf("%d lines; the stop had its line after %s; memory went from %.1f to %.1f MB", len(c.Lines()), delay, before/1e6, resident()/1e6)
	assert.Less(t, len(c.Lines()), 20)
	assert.Less(t, delay, 3*time.Second)
	assert.Less(t, resident(), before*1.15)
}
