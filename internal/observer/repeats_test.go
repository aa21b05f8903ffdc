package observer

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"ops-controller/internal/system/docker/deeds"
)

var newYear = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func costless(deeds.Deed) (bytes, dayBytes int64) { return 0, 1 }

func TestEachKindHasItsLinesAtOnceAndAgainAfterAQuietTime(t *testing.T) {
	for action, want := range map[string]int{deeds.Crash: 1, deeds.Exit: 1, deeds.Health: 2, deeds.Exec: 2, deeds.Copy: 2, deeds.Restart: 20} {
		var tell teller
		for _, now := range []time.Time{newYear, newYear.Add(16 * time.Minute)} {
			tell.due(now, false, costless)
			lines := 0
			for range 25 {
				lines += len(tell.add(deeds.Deed{Action: action, Service: "web"}, now, costless))
			}
			assert.Equal(t, want, lines, action)
			assert.Equal(t, []deeds.Deed{{Action: action, Service: "web", Count: 25 - want}}, tell.due(now.Add(121*time.Second), false, costless))
		}
	}
}

func TestTheWaitsBetweenCountsDoubleUpToAnHour(t *testing.T) {
	var tell teller
	var waits []int
	for minute, last := 0, 0; minute < 200; minute++ {
		now := newYear.Add(time.Duration(minute) * time.Minute)
		tell.add(deeds.Deed{Action: deeds.Crash, Service: "web"}, now, costless)
		if tell.due(now, false, costless) != nil {
			waits, last = append(waits, minute-last), minute
		}
	}
	assert.Equal(t, []int{1, 2, 4, 8, 16, 32, 60, 60}, waits)
}

func TestACrashIsAlertedOnlyAfterFifteenMinutesWithoutOne(t *testing.T) {
	var tell teller
	var alerted []int
	for _, minute := range []int{0, 14, 28, 44} {
		if tell.isFirstCrash(deeds.Deed{Service: "web", At: newYear.Add(time.Duration(minute) * time.Minute)}) {
			alerted = append(alerted, minute)
		}
	}
	assert.Equal(t, []int{0, 44}, alerted)
}
