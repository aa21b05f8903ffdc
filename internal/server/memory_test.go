package server

import (
	"runtime"
	"runtime/debug"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"ops-controller/internal/base/budget"
)

func TestTheSharesGrowWithTheLimitUpToFourTimes(t *testing.T) {
	for limit, want := range map[int64][5]int64{
		128: {8, 10, 8, 6, 28}, 255: {8, 10, 8, 6, 28}, 256: {16, 20, 16, 12, 56}, 4096: {32, 40, 32, 24, 112}, 0: {32, 40, 32, 6, 28},
	} {
		m := shareOut(limit * mebibyte)
		for i, share := range []int64{m.connections, m.budget[budget.Actions], m.budget[budget.Requests], m.budget[budget.Bodies], m.budget[budget.Work]} {
			assert.Equal(t, want[i]*mebibyte, share, "share %d of %d MiB", i, limit)
		}
	}
}

var burst []byte

func TestMemoryIsGivenBackOnceABurstIsOver(t *testing.T) {
	heldBytes := func() uint64 {
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return stats.HeapSys - stats.HeapReleased
	}
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // or the runtime could do it by itself
	synctest.Test(t, func(t *testing.T) {
		go returnMemory(t.Context())
		for range 10 {
			burst = make([]byte, 8*mebibyte)
			time.Sleep(time.Second)
		}
		peak := heldBytes()
		assert.Greater(t, peak, uint64(10*len(burst)), "nothing is collected during the burst")
		time.Sleep(10 * time.Second)
		assert.Less(t, heldBytes(), peak-64*mebibyte)
	})
}
