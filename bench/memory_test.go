package bench

import (
	"testing"

	"ops-controller/e2e/rig"
)

func BenchmarkHostileLoad(b *testing.B) {
	c := rig.StartCapped(b, "AUDIT_LOG_MAX_BYTES=1GiB")
	loads := c.Loads()
	c.Bear(1, loads...)
	c.Bear(10, loads...)
	state("memory, peak of the costliest requests in 128 MiB", "MB", number(b, c.Status(), `VmHWM:\s+(\d+) kB`)*1024/1e6, atMost(120))
}
