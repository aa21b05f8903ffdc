package terminal

import (
	"strings"

	"ops-controller/internal/base/safetext"
)

// Status draws text over the current line. It uses no escape code, so it suits any terminal. "" clears the line.
func (o *Output) Status(text string) {
	text = fit(safetext.Terminal(text), o.Columns-1)
	o.write("\r" + text + strings.Repeat(" ", max(o.Columns-1-widthOf(text), 0)) + "\r")
}

// Bar returns a progress bar.
func Bar(done, total int64) string {
	const length = 20
	filled := min(max(int(float64(done)/float64(max(total, 1))*length), 0), length)
	return "[" + strings.Repeat("█", filled) + strings.Repeat("░", length-filled) + "]"
}
