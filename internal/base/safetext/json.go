package safetext

import (
	"fmt"
	"unicode/utf8"
)

// plainInJSON marks the bytes that stand for themselves in a JSON string.
var plainInJSON = func() (table [256]bool) {
	for b := ' '; b < '\x7f'; b++ {
		table[b] = b != '"' && b != '\\'
	}
	return table
}()

// AppendJSON appends text as a JSON string. Unlike encoding/json it escapes every character
// that IsControl names, since the result is read on terminals, and leaves <, > and & for grep to find.
func AppendJSON(out []byte, text string) []byte {
	out = append(out, '"')
	for {
		plain := 0
		for plain < len(text) && plainInJSON[text[plain]] {
			plain++
		}
		out = append(out, text[:plain]...)
		if plain == len(text) {
			return append(out, '"')
		}
		r, size := utf8.DecodeRuneInString(text[plain:])
		text = text[plain+size:]
		switch {
		case r == '"' || r == '\\':
			out = append(out, '\\', byte(r))
		case r == '\n':
			out = append(out, `\n`...)
		case IsControl(r):
			out = fmt.Appendf(out, `\u%04x`, r)
		default:
			out = utf8.AppendRune(out, r)
		}
	}
}
