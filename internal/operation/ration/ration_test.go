package ration

import (
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/testkit"
)

func TestWhatATokenHasWrittenCountsForADay(t *testing.T) {
	log, _ := testkit.OpenLog(t)
	r, began := New(log, 1<<20, slog.New(slog.DiscardHandler)), time.Now()
	r.usage.now = func() time.Time { return began }
	r.Wrote("ci", 1000, true)
	for _, later := range []time.Duration{0, 24 * time.Hour, 24*time.Hour + 5*time.Minute} {
		r.usage.now = func() time.Time { return began.Add(later) }
		_, err := r.Reserve(auth.Caller{Principal: auth.Principal{Name: "ci", Quota: 1000}}, 1)
		assert.Equal(t, later > 24*time.Hour, err == nil, later)
	}
}

func TestTheAllowanceIsATwentiethOfTheLogOrEightKiB(t *testing.T) {
	for maxLogBytes, allowance := range map[int64]int64{1000: 8 << 10, 1_000_000: 50_000} {
		log, options := testkit.OpenLog(t)
		r := New(log, maxLogBytes, slog.New(slog.DiscardHandler))
		for _, bytes := range []int64{allowance - 1, 1} {
			r.Wrote("audit", bytes, false)
			r.Record(auth.Caller{Principal: auth.Principal{Name: "audit", Role: auth.Auditor}}, record.Entry{Action: "stop", Detail: "its own"})
		}
		assert.Equal(t, []string{"its own", countedDetail}, testkit.Pluck(t, options.Path, "detail"))
	}
}
