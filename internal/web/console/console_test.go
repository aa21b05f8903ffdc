package console

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"ops-controller/internal/auth"
)

func TestEachLineIsInTheBarOfItsTimeInAnyOrderAndRange(t *testing.T) {
	const year0, year10000 = -62167219200, 253402300800
	rapid.Check(t, func(t *rapid.T) {
		seconds := rapid.SliceOfN(rapid.Int64Range(year0, year10000), 1, 50).Draw(t, "seconds")
		var h histogram
		for _, second := range seconds {
			h.add(second, tally{OK: 1})
		}
		want := map[int64]tally{}
		for _, second := range seconds {
			start := h.floor(second)
			require.True(t, start <= second && second < start+h.width())
			want[start] = tally{OK: want[start].OK + 1}
		}
		require.Equal(t, want, h.bars)
		require.Less(t, (h.last-h.first)/h.width(), int64(maxBars))
	})
}

func TestSessionsExpireAndOneTokenCannotPushOutAnothers(t *testing.T) {
	var sessions Sessions
	isOpen := func(cookie string) bool {
		_, isOpen := sessions.find(cookie)
		return isOpen
	}
	quiet := sessions.begin(auth.DigestOf("quiet"))
	for range 2 * maxSessions {
		sessions.begin(auth.DigestOf("busy"))
	}
	assert.Len(t, sessions.open, maxSessions+1)
	assert.True(t, isOpen(quiet))
	sessions.open[auth.DigestOf(quiet)] = session{expires: time.Now().Add(-time.Second)}
	assert.False(t, isOpen(quiet) || isOpen(""))
}
