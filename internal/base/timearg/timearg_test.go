package timearg

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var now = time.Date(2026, 3, 10, 12, 0, 0, 0, time.UTC)

func TestSince(t *testing.T) {
	for text, want := range map[string]string{
		"2026-02-15T10:30:00Z":      "2026-02-15T10:30:00Z",
		"2026-02-15t10:30:00.25z":   "2026-02-15T10:30:00.25Z",
		"2026-02-15T10:30:00+02:00": "2026-02-15T08:30:00Z",
		"2026-02-15T10:30:00 02:00": "2026-02-15T08:30:00Z",
		"2026-02-15 10:30:00 -0500": "2026-02-15T15:30:00Z",
		"2026-02-15 10:30":          "2026-02-15T10:30:00Z",
		" 2026-02-15 10:30:05 UTC ": "2026-02-15T10:30:05Z",
		"2026-02-15":                "2026-02-15T00:00:00Z",
		"90m":                       "2026-03-10T10:30:00Z",
		"7d":                        "2026-03-03T12:00:00Z",
		"1w":                        "2026-03-03T12:00:00Z",
		"1d12h":                     "2026-03-09T00:00:00Z",
		"0.5d":                      "2026-03-10T00:00:00Z",
	} {
		got, err := Since(text, now)
		require.NoError(t, err, text)
		assert.Equal(t, want, got.Format(time.RFC3339Nano), text)
	}
}

func TestUntilADateIncludesThatDay(t *testing.T) {
	got, err := Until("2026-02-28", now)
	require.NoError(t, err)
	assert.Equal(t, time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC), got)
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"01/02/2026": "ambiguous", "1.2.26 10:00": "ambiguous", "": "such as", "7": "such as", "-1h": "such as",
		"2026-02-30": "such as", "999999999d": "such as", "0001-01-01": "out of range",
	} {
		_, err := Since(text, now)
		assert.ErrorContains(t, err, want, text)
	}
}

func FuzzBounds(f *testing.F) {
	for _, seed := range []string{"2026-02-15", "2026-02-15 10:30", "2026-02-15T10:30:00.5+01:00", "1d2h", "01/02/2026"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if age, err := Age(text); err == nil {
			require.GreaterOrEqual(t, age, time.Duration(0))
		}
		since, sinceErr := Since(text, now)
		until, untilErr := Until(text, now)
		if sinceErr != nil || untilErr != nil {
			return
		}
		require.Contains(t, []time.Duration{0, day}, until.Sub(since))
		again, err := Since(since.Format(time.RFC3339Nano), now)
		require.NoError(t, err)
		require.True(t, again.Equal(since))
	})
}
