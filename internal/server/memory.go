package server

import (
	"runtime/debug"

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
	if limit > 0 && limit < leastLimit {
		c.logger.Warn("the container has less than 128 MiB of memory, so callers can exhaust it", "limit_bytes", limit)
	}
	return shares
}
