package redact

import (
	"net/url"
	"strings"
)

// withoutEncoded removes each word with escapes that turns out to hold a secret once it is decoded.
// Decoding it here, rather than teaching each pattern the escapes, also covers a URL inside a URL.
func (s *Scrubber) withoutEncoded(text string) string {
	var found []span
	for end := 0; ; {
		at := indexOfEscape(text[end:])
		if at < 0 {
			return blank(text, found)
		}
		const delimiters = " \t\r\n\"'&?=,;<>[]"
		start := end + strings.LastIndexAny(text[end:end+at], delimiters) + 1
		end = endAtAny(text, end+at, delimiters)
		if word := text[start:end]; s.hidesSecret(word) {
			found = append(found, span{start, end})
		}
	}
}

// indexOfEscape finds a percent sign, or a slash as some JSON writers escape it.
func indexOfEscape(text string) int {
	for at := range len(text) {
		if text[at] == '%' || strings.HasPrefix(text[at:], `\/`) {
			return at
		}
	}
	return -1
}

func (s *Scrubber) hidesSecret(word string) bool {
	const mostLayers = 3
	if s.holdsSecret(word) {
		return false // it is in plain sight, and what stands around it can stay
	}
	for range mostLayers {
		decoded, err := url.PathUnescape(word)
		if err != nil {
			decoded = decodeWhatCanBe(word)
		}
		if decoded = strings.ReplaceAll(decoded, `\/`, "/"); decoded == word {
			return false
		}
		if s.holdsSecret(decoded) || strings.Contains(decoded, "+") && s.holdsSecret(strings.ReplaceAll(decoded, "+", " ")) {
			return true
		}
		word = decoded
	}
	return false
}

func (s *Scrubber) holdsSecret(text string) bool {
	for _, secret := range s.known() {
		if strings.Contains(text, secret) {
			return true
		}
	}
	return withoutNamed(withoutShaped(text, signsIn(text))) != text
}

// decodeWhatCanBe leaves a % that begins no escape as it is.
func decodeWhatCanBe(word string) string {
	var out strings.Builder
	for i := 0; i < len(word); i++ {
		if word[i] == '%' && i+2 < len(word) {
			if one, err := url.PathUnescape(word[i : i+3]); err == nil {
				out.WriteString(one)
				i += 2
				continue
			}
		}
		out.WriteByte(word[i])
	}
	return out.String()
}

// endAtAny returns the first index from start on of any of the characters, or the text's end.
func endAtAny(text string, start int, characters string) int {
	if at := strings.IndexAny(text[start:], characters); at >= 0 {
		return start + at
	}
	return len(text)
}
