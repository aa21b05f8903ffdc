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
	for range 2 * maxSessions {
		sessions.begin(auth.DigestOf("busy"))
	}
	assert.Len(t, sessions.open, maxSessions+1)
	assert.True(t, isOpen(quiet))
	sessions.open[auth.DigestOf(quiet)] = session{expires: time.Now().Add(-time.Second)}
	assert.False(t, isOpen(quiet) || isOpen(""))
}
