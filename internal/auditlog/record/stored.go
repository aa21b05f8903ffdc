package record

import (
	"bytes"
	"encoding/json"
	"strings"
	"time"
	"unicode/utf8"
	"unsafe"

	"github.com/tidwall/gjson"
)

// Unpad removes what tools leave around a line: spaces, a byte-order mark, or the NULs of a file hole.
func Unpad(line []byte) []byte {
	if len(line) > 0 && line[0] == '{' && line[len(line)-1] == '}' {
		return line
	}
	return bytes.Trim(line, " \t\r\x00\x1a\ufeff")
}

// IsObject reports whether line is one JSON object in UTF-8, and so a readable entry.
func IsObject(line []byte) bool {
	if len(line) == 0 || line[0] != '{' || !utf8.Valid(line) {
		return false
	}
	if len(line) > MaxLineBytes {
		return json.Valid(line) // slower, but it bounds the depth of nesting
	}
	return gjson.ValidBytes(line)
}

// Parse gives access to the members of a line that IsObject accepts. It does not copy:
// the result, and any string taken from it, is valid only as long as line is.
func Parse(line []byte) gjson.Result {
	return gjson.Parse(unsafe.String(unsafe.SliceData(line), len(line))) //nolint:gosec // read-only view, see above
}

// TimeOf returns the line's ts, which old lines may give without a zone, or with a space for the T.
func TimeOf(line []byte) (time.Time, bool) {
	ts := strings.Replace(Parse(line).Get("ts").Str, " ", "T", 1)
	for _, layout := range [...]string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05"} {
		if at, err := time.Parse(layout, ts); err == nil {
			return at, true
		}
	}
	return time.Time{}, false
}
