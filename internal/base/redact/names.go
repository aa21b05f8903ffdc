package redact

import (
	"slices"
	"strings"
	"time"
)

// secrecy is how surely a name stands for a secret.
type secrecy int

const (
	harmless secrecy = iota
	// A vague name, such as "token" or "pass", is an ordinary word too.
	vague
	secret
)

var (
	// secretEndings may end a name however it is joined, as in PGPASSWORD.
	secretEndings = []string{
		"password", "passwords", "passwd", "passphrase", "passwordhash", "passwordconfirmation", "authorization", "cookie",
		"apikey", "apikeys", "accesskey", "privatekey", "secretkey", "secretkeybase", "signingkey", "encryptionkey", "masterkey", "licensekey", "authkey", "appkey",
	}
	vagueEndings = []string{"token", "secret", "secrets", "credential", "credentials"}
	// vagueWords count only as a whole word, or "bypass" and "OLDPWD" would.
	vagueWords = []string{"pass", "pwd", "pw", "psk"}
	// questions begin the name of a flag about a secret, as in has_password.
	questions = []string{"has", "is", "use", "uses", "with", "without", "require", "requires", "needs", "no", "show", "ask", "skip"}
)

// secrecyOf goes by a name's end alone, so "token_count", "max_tokens" and "PASSWORD_FILE" are harmless.
func secrecyOf(name string) secrecy {
	// No ending is longer, and a caller's name can be.
	const longest = 32
	var buffer [longest]byte
	letters := buffer[:0]
	name = strings.TrimRight(name, "0123456789_-. ")
	for _, b := range []byte(name[max(len(name)-longest, 0):]) {
		if b |= 0x20; 'a' <= b && b <= 'z' {
			letters = append(letters, b)
		}
	}
	endsIn := func(ending string) bool {
		return len(letters) >= len(ending) && string(letters[len(letters)-len(ending):]) == ending
	}
	last := lastWord(name)
	isAlone := len(last) == len(strings.TrimLeft(name, "-"))
	switch {
	case slices.ContainsFunc(secretEndings, endsIn):
		return secret
	case !slices.ContainsFunc(vagueEndings, endsIn) && !slices.ContainsFunc(vagueWords, func(word string) bool { return strings.EqualFold(word, last) }):
		return harmless
	case isAlone:
		return vague
	}
	return secret
}

// lastWord returns the end of a name in snake, kebab, dotted or camel case.
func lastWord(name string) string {
	for i := len(name) - 1; i > 0; i-- {
		if !isLetter(name[i-1]) || isUpper(name[i]) && !isUpper(name[i-1]) {
			return name[i:]
		}
	}
	return name
}

func isUpper(b byte) bool  { return 'A' <= b && b <= 'Z' }
func isLetter(b byte) bool { return isUpper(b &^ 0x20) }

func isInName(b byte) bool {
	return isLetter(b) || '0' <= b && b <= '9' || b == '_' || b == '-' || b == '.'
}

// isHarmless reports whether a value under a secret's name is plainly none: a state, a reference to one, or the working folder.
func isHarmless(name, value string) bool {
	switch strings.ToLower(value) {
	case "", "true", "false", "null", "nil", "<nil>", "none", "undefined", "required", "passed", "failed", "skipped", Mark:
		return true
	case "yes", "no", "on", "off", "0", "1":
		name = strings.TrimLeft(name, "-")
		return slices.ContainsFunc(questions, func(word string) bool {
			return len(name) > len(word) && strings.EqualFold(name[:len(word)], word) && (!isLetter(name[len(word)]) || isUpper(name[len(word)]))
		})
	}
	isReference := strings.HasPrefix(value, "${") && strings.HasSuffix(value, "}") && !strings.Contains(value, "-")
	isFolder := strings.EqualFold(name, "pwd") && (value[0] == '/' || len(value) > 2 && value[1:3] == `:\`)
	_, err := time.ParseDuration(value)
	isTiming := err == nil && len(name) > len("token") && strings.EqualFold(lastWord(name), "token")
	isTest := name == "PASS" && strings.HasPrefix(strings.ToLower(value), "test_")
	return isReference || isFolder || isTiming || isTest || strings.Trim(value, "*") == ""
}

// IsSecret reports whether a value is a secret by its key, such as "db_password" or "apiKey".
// The value is a string's text, or else JSON.
func IsSecret(key, value string) bool {
	key = strings.TrimSpace(key)
	// A count of tests that pass is no password.
	isCount := strings.EqualFold(key, "pass") && len(value) <= 4 && strings.Trim(value, "0123456789") == ""
	return secrecyOf(key) != harmless && !isHarmless(key, value) && !isCount
}
