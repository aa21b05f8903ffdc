package observer

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"ops-controller/internal/system/docker/deeds"
)

func TestNoiseIsCountedWithinItsShareAndSilencesNobody(t *testing.T) {
	const lineBytes, dayBytes = 400, 40_000
	price := func(deeds.Deed) (int64, int64) { return lineBytes, dayBytes }
	var tell teller
	var written []time.Time
	var crashes, alerts, lines int
	began := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	now := began
	take := func(told []deeds.Deed) []deeds.Deed {
		for _, d := range told {
			if written = append(written, now); d.Action == deeds.Crash {
				crashes, lines = crashes+d.Count, lines+1
			}
		}
		return told
	}
	const turns = 3 * 8640
	for turn := range turns {
		now = began.Add(time.Duration(turn) * 10 * time.Second)
		crash := deeds.Deed{Action: deeds.Crash, Service: "loop", At: now}
		if tell.isFirstCrash(crash) {
			alerts++
		}
		take(tell.add(crash, now, price))
		take(tell.add(deeds.Deed{Action: deeds.Exec, Service: "busy", Detail: fmt.Sprint("program", turn)}, now, price))
		take(tell.add(deeds.Deed{Action: deeds.Restart, Service: "cycled"}, now, price))
		take(tell.due(now, false, price))
		if turn == 60 {
			assert.Equal(t, 4, lines, "in ten minutes")
		}
		if turn%5000 == 4999 {
			assert.Len(t, take(tell.add(deeds.Deed{Action: deeds.Stop, Service: "quiet"}, now, price)), 1)
		}
	}
	assert.LessOrEqual(t, len(tell.Runs), mostPrograms+4)
	for i, at := range written[:len(written)-dayBytes/lineBytes] {
		assert.Greater(t, written[i+dayBytes/lineBytes].Sub(at), 24*time.Hour)
	}
	take(tell.due(now.Add(48*time.Hour), true, price))
	assert.Equal(t, turns, crashes)
	assert.Equal(t, 1, alerts)
}
