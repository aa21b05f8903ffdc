// Package redact takes credentials out of text before it is stored or shown.
//
// It knows a secret in three ways: it was told of it, the secret has a shape of its own, or a name says what follows.
package redact

import (
	"encoding/json"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

const (
	// Mark stands where a secret was.
	Mark = "[redacted]"
	// TokenPrefix starts every generated token, which makes one recognisable from its text alone.
	TokenPrefix = "opsc_"
	// minSecretLength keeps a token such as "test" from blanking out ordinary words.
	minSecretLength = 8
)

// Scrubber removes anything shaped like a credential, and the secrets it was told of.
// The zero value is ready, and safe for concurrent use.
type Scrubber struct {
	adding  sync.Mutex
	secrets atomic.Pointer[[]string]
}

// Learn adds a secret to remove from now on.
func (s *Scrubber) Learn(secret string) {
	if len(secret) < minSecretLength || slices.Contains(s.known(), secret) {
		return
	}
	s.adding.Lock()
	defer s.adding.Unlock()
	secrets := append(slices.Clone(s.known()), secret)
	if quoted, _ := json.Marshal(secret); len(quoted) > len(secret)+2 { // a string cannot fail
		secrets = append(secrets, string(quoted[1:len(quoted)-1]))
	}
	if unpadded := strings.TrimRight(secret, "="); unpadded != secret && len(unpadded) >= minSecretLength {
		secrets = append(secrets, unpadded)
	}
	// Longest first, or a secret that contains another would be left in part.
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	s.secrets.Store(&secrets)
}

func (s *Scrubber) known() []string {
	if secrets := s.secrets.Load(); secrets != nil {
		return *secrets
	}
	return nil
}

// Text returns text with each credential replaced by Mark.
func (s *Scrubber) Text(text string) string {
	if len(text) < len("pwd=x") {
		return text
	}
	// Every value of every audit line passes here, and most are one plain word or number.
	has := signsIn(text)
	for _, secret := range s.known() {
		if strings.Contains(text, secret) {
			text = strings.ReplaceAll(text, secret, Mark)
		}
	}
	if has&escape != 0 {
		text = s.withoutEncoded(text)
	}
	if has&(joiner|dot|space|separator) != 0 {
		text = withoutShaped(text, has)
	}
	if has&(separator|space) != 0 || has&joiner != 0 && strings.Contains(text, "--") {
		text = withoutNamed(text)
	}
	return text
}

// signs are the kinds of character without which a form of secret cannot be there.
type signs uint8

const (
	separator signs = 1 << iota
	joiner
	dot
	space
	escape
	atSign
)

var signOf = [256]signs{':': separator, '=': separator, '>': separator, '_': joiner, '-': joiner, '+': joiner, '.': dot, ' ': space, '\t': space, '%': escape, '\\': escape, '@': atSign}

func signsIn(text string) (has signs) {
	for i := range len(text) {
		has |= signOf[text[i]]
	}
	return has
}

// span is a part of a text.
type span struct{ start, end int }

// blank replaces spans that are in order. It passes over one that overlaps the one before.
func blank(text string, spans []span) string {
	if len(spans) == 0 {
		return text
	}
	var out strings.Builder
	done := 0
	for _, s := range spans {
		if s.start >= done {
			out.WriteString(text[done:s.start])
			out.WriteString(Mark)
		}
		done = max(done, s.end)
	}
	return out.String() + text[done:]
}
