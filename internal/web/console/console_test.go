package console

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"ops-controller/internal/auth"
)

func TestSessionsExpireAndOneTokenCannotPushOutAnothers(t *testing.T) {
	var sessions Sessions
	isOpen := func(cookie string) bool {
		_, isOpen := sessions.find(cookie)
		return isOpen
	}
	quiet := sessions.begin(auth.DigestOf("quiet"))
	var busy []string
	for range 100 {
		busy = append(busy, sessions.begin(auth.DigestOf("busy")))
		time.Sleep(time.Microsecond) // so that no two are of one age
	}
	for i, cookie := range busy {
		assert.Equal(t, i >= 50, isOpen(cookie), i)
	}
	assert.True(t, isOpen(quiet))
	sessions.open[auth.DigestOf(quiet)] = session{expires: time.Now().Add(-time.Second)}
	assert.False(t, isOpen(quiet) || isOpen(""))
}
