// Package redact takes credentials out of text before it is stored or shown.
package redact

import (
	"regexp"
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

	secretWords = `password|passwd|passphrase|pwd|secret|token|api[_-]?key|access[_-]?key|private[_-]?key|credentials?`
)

var (
	urlCredentials = regexp.MustCompile(`(://)[^/\s"]*@`)
	assignedSecret = regexp.MustCompile(`(?i)((?:` + secretWords + `|signature|[?&](?:sig|key|auth))=)(?:"[^"]*"|'[^']*'|[^\s&"']+)`)
	bearerToken    = regexp.MustCompile(`(?i)(\bbearer |authorization: *(?:basic|token) )[\w.~+/=-]{8,}`)
	generatedToken = regexp.MustCompile(TokenPrefix + `[A-Za-z0-9]{20,}`)
	secretKey      = regexp.MustCompile(`(?i)(?:` + secretWords + `|secret[_-]?key|secrets|passwords|authorization|cookie|password[_-]?(?:hash|confirmation))$`)
)

// IsSecretKey reports whether a key such as "db_password" or "apiKey" names a secret.
// Only its end counts, so "token_count" and "max_tokens" keep their values.
func IsSecretKey(key string) bool {
	return secretKey.MatchString(strings.TrimSpace(key))
}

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
	for _, secret := range s.known() {
		if strings.Contains(text, secret) {
			text = strings.ReplaceAll(text, secret, Mark)
		}
	}
	// Every value of every audit line passes here, so a cheap test guards each pattern.
	if strings.IndexByte(text, '@') >= 0 {
		text = urlCredentials.ReplaceAllString(text, "${1}"+Mark+"@")
	}
	if strings.IndexByte(text, '=') >= 0 {
		text = assignedSecret.ReplaceAllString(text, "${1}"+Mark)
	}
	if strings.Contains(text, TokenPrefix) {
		text = generatedToken.ReplaceAllString(text, Mark)
	}
	if strings.IndexByte(text, ' ') >= 0 && mentionsAuthorization(text) {
		text = bearerToken.ReplaceAllString(text, "${1}"+Mark)
	}
	return text
}

func mentionsAuthorization(text string) bool {
	return strings.Contains(text, "earer ") || strings.Contains(text, "EARER ") ||
		strings.Contains(text, "ization:") || strings.Contains(text, "IZATION:")
}
