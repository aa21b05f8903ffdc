package server

import (
	"context"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"ops-controller/internal/base/budget"
)

const (
	mebibyte = 1 << 20
	// leastLimit is the container for which the shares are laid out. Each further multiple of it, up to mostScale, adds as much again.
	leastLimit = 128 * mebibyte
	mostScale  = 4
)

// memory is how the process's memory is shared out.
type memory struct {
	connections int64
	budget      budget.Sizes
	// heap is where the garbage collector begins to work harder. The rest is for the program's own pages, SQLite and the kernel's buffers.
	heap int64
}

// shareOut takes the container's limit, or 0 if it has none.
func shareOut(limit int64) memory {
	work, places, heap := min(max(limit/leastLimit, 1), mostScale), int64(mostScale), int64(leastLimit*3/4)
	if limit > 0 {
		places, heap = work, limit*9/16
	}
	return memory{connections: places * 8 * mebibyte, heap: heap, budget: budget.Sizes{
		budget.Actions: places * 10 * mebibyte, budget.Requests: places * 8 * mebibyte, budget.Bodies: work * 6 * mebibyte, budget.Work: work * 28 * mebibyte,
	}}
}

// claimMemory tells the runtime of the container's limit, unless GOMEMLIMIT has.
func (c *controller) claimMemory() memory {
	limit, _ := memlimit.FromCgroup() // which fails where there is none
	shares := shareOut(int64(min(limit, 1<<60)))
	if c.env.Text("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(shares.heap)
	}
	// The live heap is so small that the default would collect after every hundred pages that are read.
	if c.env.Text("GOGC") == "" {
		debug.SetGCPercent(200)
	}
	if limit > 0 && limit < leastLimit {
		c.logger.Warn("the container has less than 128 MiB of memory, so callers can exhaust it", "limit_bytes", limit)
	}
	return shares
}

// returnMemory gives back what a burst of work has left, once that is over. The runtime alone would take minutes.
func returnMemory(ctx context.Context) {
	const interval, quietBytes, burstBytes = 3 * time.Second, 64 << 10, mebibyte
	allocated := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	for returnedAt, before := uint64(0), uint64(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(interval):
		}
		metrics.Read(allocated)
		now := allocated[0].Value.Uint64()
		if now-before < quietBytes && now-returnedAt > burstBytes {
			runtime.GC() // pooled buffers outlast one collection
			debug.FreeOSMemory()
			returnedAt = now
		}
		before = now
	}
}
