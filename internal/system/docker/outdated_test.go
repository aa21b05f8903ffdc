package docker

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestARegistrysAnswerIsKeptForAnHourAndAFailureForFiveMinutes(t *testing.T) {
	for status, life := range map[string]time.Duration{StatusCurrent: time.Hour, StatusUnknown: 5 * time.Minute} {
		for age, want := range map[time.Duration]int{life - time.Minute: 1, life + time.Second: 2} {
			var all inquiries
			asked := 0
			for range 2 {
				all.get(t.Context(), "web:1", "id", false, func(context.Context) Freshness {
					asked++
					return Freshness{Status: status, CheckedAt: time.Now().Add(-age)}
				})
			}
			assert.Equal(t, want, asked, "%s, %s old", status, age)
		}
	}
}
