package redact

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestText(t *testing.T) {
	var s Scrubber
	s.Learn("correct-horse")
	s.Learn("correct-horse-battery")
	s.Learn("test")
	for text, want := range map[string]string{
		"Get https://bob:p@ss@host/v2: EOF":         "Get https://[redacted]@host/v2: EOF",
		"http://h/x?a=1&access_token=abc&b=2":       "http://h/x?a=1&access_token=[redacted]&b=2",
		"https://s3/x?X-Amz-Signature=abc":          "https://s3/x?X-Amz-Signature=[redacted]",
		"host=db password='a b' user=x":             "host=db password=[redacted] user=x",
		"Authorization: Bearer abc.def-123456":      "Authorization: Bearer [redacted]",
		"authorization: Basic dXNlcjpwYXNz":         "authorization: Basic [redacted]",
		"sent opsc_ABCDEFGHIJKLMNOPQRSTUVWXYZ2345.": "sent [redacted].",
		"correct-horse-battery, correct-horse":      "[redacted], [redacted]",
		"test-service":                              "test-service",
		"nginx@sha256:abc":                          "nginx@sha256:abc",
		"http://host/a@b max_tokens=5":              "http://host/a@b max_tokens=5",
	} {
		assert.Equal(t, want, s.Text(text))
	}
}

func TestJSON(t *testing.T) {
	var s Scrubber
	got := s.JSON(`{ "z": 1.50, "Password": {"a": 1}, "list": [{"apiKey": 5}, "https://u:p@h", null, []], "token_count": 12345678901234567890, "\u0074oken": "x" }`)
	assert.Equal(t, //nolint:testifylint // the bytes matter: key order and the spelling of numbers
		`{"z":1.50,"Password":"[redacted]","list":[{"apiKey":"[redacted]"},"https://[redacted]@h",null,[]],"token_count":12345678901234567890,"token":"[redacted]"}`,
		string(got))
}
