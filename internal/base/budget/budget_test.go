package budget

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const megabyte = 1 << 20

func accounts(t *testing.T) func(owner string) (context.Context, func()) {
	b := New(Sizes{Work: 32 * megabyte})
	return func(owner string) (context.Context, func()) { return b.Open(t.Context(), owner) }
}

func took(ctx context.Context, bytes int64) bool {
	_, err := Take(ctx, Work, bytes)
	return err == nil
}

func TestWorkWaitsForRoomAndIsThenRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		open := accounts(t)
		first, closeFirst := open("a")
		second, _ := open("b")
		require.True(t, took(first, 1<<40), "what could never fit runs alone")
		started := time.Now()
		_, err := Take(second, Work, 2*megabyte)
		require.ErrorIs(t, err, ErrBusy)
		assert.Equal(t, 3*time.Second, time.Since(started))

		time.AfterFunc(time.Second, closeFirst)
		assert.True(t, took(second, 2*megabyte))
		assert.Equal(t, Patience+time.Second, time.Since(started))
	})
}

func TestNeitherLargeRequestsNorOneOwnerShutOthersOut(t *testing.T) {
	for _, size := range []int64{megabyte / 4, 3 * megabyte, 28 * megabyte} {
		synctest.Test(t, func(t *testing.T) {
			open := accounts(t)
			greedy, _ := open("greedy")
			var total int64
			for took(greedy, size) {
				total += size
			}
			assert.LessOrEqual(t, total, int64(28*megabyte))
			other, _ := open("other")
			assert.True(t, took(other, megabyte), size)
		})
	}
}

func TestRoomThatIsNoLongerNeededGoesBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, _ := accounts(t)("a")
		for range 3 {
			part, done := Part(ctx)
			require.True(t, took(part, 20*megabyte))
			done()
			grant, err := Take(ctx, Work, 20*megabyte)
			require.NoError(t, err)
			grant.Keep(100)
		}
		assert.True(t, took(t.Context(), 1<<40), "a command has no limit")
	})
}

func TestOneOwnerCannotFillTheLastEighthBesideALargeRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		open := accounts(t)
		greedy, _ := open("greedy")
		for _, size := range []int64{1 << 40, megabyte, 16 << 10} {
			for took(greedy, size) {
				require.Positive(t, Free(greedy, Work)+4*megabyte)
			}
		}
		other, _ := open("other")
		assert.True(t, took(other, megabyte))
	})
}

func TestSmallHoldersThatNeverEndDoNotShutOutTheLargest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		open := accounts(t)
		streams, _ := open("a")
		for range 40 {
			require.True(t, took(streams, megabyte/4))
		}
		batch, _ := open("b")
		assert.True(t, took(batch, 1<<40))
		assert.False(t, took(streams, 2*megabyte))
	})
}
