package server

import (
	"testing"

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
