// Package safetext keeps text from outside as plain text wherever it is shown.
package safetext

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"ops-controller/internal/base/lazy"
)

// CutMark ends every value that was shortened.
const CutMark = "…[cut]"

// Cut shortens text to at most limit bytes, mark included, without splitting a character.
func Cut(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	end := max(limit-len(CutMark), 0)
	for end > 0 && !utf8.RuneStart(text[end]) {
		end--
	}
	return text[:end] + CutMark
}

// OneLine turns each run of white space, line ends included, into one space.
func OneLine(text string) string {
	return strings.Join(strings.Fields(text), " ")
}

// IsControl reports whether a terminal or an editor would act on r instead of drawing it.
func IsControl(r rune) bool {
	return unicode.IsControl(r) || r == '\u2028' || r == '\u2029' || unicode.Is(unicode.Bidi_Control, r)
}

// Terminal spells out control characters, line ends too, so that text fills one inert cell.
func Terminal(text string) string {
	return spellOut(text, "")
}

// TerminalLines is Terminal for text that may keep its line ends and tabs.
func TerminalLines(text string) string {
	return spellOut(strings.ReplaceAll(text, "\r\n", "\n"), "\n\t")
}

// spellOut uses JSON's escapes, so a compact JSON document keeps its meaning.
func spellOut(text, keep string) string {
	var out strings.Builder
	out.Grow(len(text))
	for _, r := range text {
		switch {
		case !IsControl(r) || strings.ContainsRune(keep, r):
			out.WriteRune(r)
		case r == '\n':
			out.WriteString(`\n`)
		default:
			fmt.Fprintf(&out, `\u%04x`, r)
		}
	}
	return out.String()
}

// SpreadsheetCell puts an apostrophe before text that a spreadsheet would run as a formula.
func SpreadsheetCell(text string) string {
	trimmed := strings.TrimLeft(text, " \n")
	if trimmed != "" && strings.ContainsRune("=+-@\t\r", rune(trimmed[0])) {
		text = "'" + text
	}
	return spellOut(text, "\n\t\r")
}

// styling matches what sets a colour or a title, or moves the cursor.
var styling = lazy.Regexp(`\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\a\x1b\n]*(?:\a|\x1b\\)|[()][0-B])`)

// WithoutColour drops the escape codes that a program wrote for its terminal.
func WithoutColour(text string) string { return styling().ReplaceAllLiteralString(text, "") }
