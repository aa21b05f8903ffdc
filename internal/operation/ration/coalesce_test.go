package ration

import (
	"log/slog"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/testkit"
)

var failure = record.Entry{Action: record.ActionAuthFailure, Actor: record.ActorAnonymous, Result: record.ResultError}

func TestADayOfFloodAndRestartsStaysWithinOnePercent(t *testing.T) {
	const limit = 1 << 20
	log, options := testkit.OpenLog(t)
	for range 5 {
		r, now := newCoalescer(log, limit, slog.New(slog.DiscardHandler)), time.Now()
		r.now = func() time.Time { return now }
		for range 4 * 60 {
			r.Count(failure)
			now = now.Add(time.Minute)
			r.flush(false)
		}
		r.flush(true)
	}
	info, err := os.Stat(options.Path)
	require.NoError(t, err)
	assert.LessOrEqual(t, info.Size(), int64(limit/100))
	assert.Equal(t, "1", testkit.Pluck(t, options.Path, "metadata.count")[0], "the first is written at once")
}

func TestWhatTheBudgetHoldsBackIsCountedTheNextDay(t *testing.T) {
	log, options := testkit.OpenLog(t)
	r, now := newCoalescer(log, 100, slog.New(slog.DiscardHandler)), time.Now()
	r.now = func() time.Time { return now }
	const hours = 25
	for range hours {
		r.Count(failure)
		r.flush(false)
		now = now.Add(time.Hour)
	}
	assert.Equal(t, []string{"1", strconv.Itoa(hours - 1)}, testkit.Pluck(t, options.Path, "metadata.count"))
}

func TestThePausesDoubleUpToFifteenMinutes(t *testing.T) {
	log, options := testkit.OpenLog(t)
	r, now := newCoalescer(log, 1<<30, slog.New(slog.DiscardHandler)), time.Now()
	r.now = func() time.Time { return now }
	for range 3000 {
		r.Count(failure)
		r.flush(false)
		now = now.Add(time.Second)
	}
	assert.Equal(t, "1 1 2 4 8 16 32 64 128 256 512 900 900", strings.Join(testkit.Pluck(t, options.Path, "metadata.count"), " "))
}
