package query

import (
	"bytes"
	"testing"

	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// requireSieveIsExact checks that rejecting lines on their bytes changes no answer.
func requireSieveIsExact(t *testing.T, filter Filter, content []byte) {
	t.Helper()
	block := logfiles.Block{Data: append([]byte{}, content...)}
	var want, got []string
	for line := range block.Lines() {
		if text := record.Unpad(line.Text); record.IsObject(text) && filter.Matches(text) {
			want = append(want, string(text))
		}
	}
	newSieve(filter).each(block, func(_ int64, line []byte, v verdict) bool {
		if v == matched {
			got = append(got, string(line))
		}
		return true
	})
	require.Equal(t, want, got)
}

func TestFinderAgreesWithBytesIndex(t *testing.T) {
	letters := rapid.SampledFrom([]byte("ab"))
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.SliceOfN(letters, 0, 12).Draw(t, "text")
		data := rapid.SliceOfN(letters, 0, 60).Draw(t, "data")
		if rapid.Bool().Draw(t, "plant") {
			at := rapid.IntRange(0, len(data)).Draw(t, "at")
			data = append(append(data[:at:at], text...), data[at:]...)
		}
		require.Equal(t, bytes.Index(data, text), newFinder(string(text)).index(data))
	})
}
