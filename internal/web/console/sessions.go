package console

import (
	"crypto/rand"
	"maps"
	"sync"
	"time"

	"ops-controller/internal/auth"
)

const (
	sessionLife = 12 * time.Hour
	// maxSessions is for each token, so that one cannot push out another's.
	maxSessions = 50
)

// Sessions are the logins, kept in memory under the hash of their cookie. The zero value is ready.
type Sessions struct {
	mu   sync.Mutex
	open map[auth.Digest]session
}

type session struct {
	token   auth.Digest
	expires time.Time
}

// begin returns the cookie's value.
func (s *Sessions) begin(token auth.Digest) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.open == nil {
		s.open = map[auth.Digest]session{}
	}
	var oldest auth.Digest
	count := 0
	for key, other := range s.open {
		if other.token != token {
			continue
		}
		if count++; count == 1 || other.expires.Before(s.open[oldest].expires) {
			oldest = key
		}
	}
	if count >= maxSessions {
		delete(s.open, oldest)
	}
	cookie := rand.Text()
	s.open[auth.DigestOf(cookie)] = session{token: token, expires: time.Now().Add(sessionLife)}
	return cookie
}

func (s *Sessions) find(cookie string) (token auth.Digest, isOpen bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	found := s.open[auth.DigestOf(cookie)]
	return found.token, time.Now().Before(found.expires)
}

func (s *Sessions) end(cookie string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.open, auth.DigestOf(cookie))
}

// EndThoseNotIn ends the sessions whose token has left the config, so that putting it back does not revive them.
func (s *Sessions) EndThoseNotIn(tokens []auth.Principal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	maps.DeleteFunc(s.open, func(_ auth.Digest, one session) bool {
		_, known := auth.Find(tokens, one.token)
		return !known
	})
}
