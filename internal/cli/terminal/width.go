package terminal

import (
	"strings"
	"unicode"

	"golang.org/x/text/width"
)

func widthOfRune(r rune) int {
	if unicode.In(r, unicode.Mn, unicode.Me, unicode.Cf) {
		return 0
	}
	if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
		return 2
	}
	return 1
}

func widthOf(text string) (columns int) {
	for _, r := range text {
		columns += widthOfRune(r)
	}
	return columns
}

// within returns how many bytes of text fill at most a number of columns.
func within(text string, columns int) int {
	for i, r := range text {
		if columns -= widthOfRune(r); columns < 0 {
			return i
		}
	}
	return len(text)
}

// fit shortens text to a number of columns.
func fit(text string, columns int) string {
	if widthOf(text) <= columns {
		return text
	}
	return text[:within(text, columns-1)] + "…"
}

// wrap breaks a line at spaces, or in a word that is too long for any line.
func wrap(text string, columns int) (lines []string) {
	for columns = max(columns, 2); ; {
		end := within(text, columns)
		if end == len(text) {
			return append(lines, text)
		}
		if space := strings.LastIndexByte(text[:end+1], ' '); space > 0 {
			end = space
		}
		lines, text = append(lines, text[:end]), strings.TrimLeft(text[end:], " ")
	}
}
