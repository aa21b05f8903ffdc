package index

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestEachLineIsInTheBarOfItsTimeInAnyOrderAndRange(t *testing.T) {
	const year0, year10000 = -62167219200, 253402300800
	rapid.Check(t, func(t *rapid.T) {
		seconds := rapid.SliceOfN(rapid.Int64Range(year0, year10000), 1, 50).Draw(t, "seconds")
		var h Histogram
		for _, second := range seconds {
			h.place(second, Tally{OK: 1})
		}
		want := map[int64]Tally{}
		for _, second := range seconds {
			start := h.floor(second)
			require.True(t, start <= second && second < start+h.Width())
			want[start] = Tally{OK: want[start].OK + 1}
		}
		require.Equal(t, want, h.Bars)
		require.Less(t, (h.Last-h.First)/h.Width(), int64(MaxBars))
	})
}
