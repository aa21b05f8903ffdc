// Package terminal writes for people. Whatever text it is given stays text: its own colours are the only escape codes.
package terminal

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"golang.org/x/term"

	"ops-controller/internal/base/safetext"
)

// Colour is an SGR code. The zero value is none.
type Colour string

// The colours.
const (
	Bold   Colour = "1"
	Dim    Colour = "2"
	Red    Colour = "31"
	Green  Colour = "32"
	Yellow Colour = "33"
)

// Cell is text that stays on one line.
type Cell struct {
	Text   string
	Colour Colour
}

// Plain returns a cell without colour for each text.
func Plain(texts ...string) []Cell {
	cells := make([]Cell, len(texts))
	for i, text := range texts {
		cells[i].Text = text
	}
	return cells
}

// Output is standard output or standard error.
type Output struct {
	out io.Writer
	// Columns is 0 unless the output is a terminal.
	Columns int
	// Width is Columns, or for other output what COLUMNS says, or 0 for no bound.
	Width  int
	colour bool
	err    error
}

// New colours only a terminal, and not where NO_COLOR or TERM=dumb say otherwise.
func New(file *os.File, getenv func(string) string) *Output {
	o := &Output{out: file}
	if fd := int(file.Fd()); term.IsTerminal(fd) {
		if o.Columns, _, _ = term.GetSize(fd); o.Columns <= 0 {
			o.Columns = 80
		}
		o.colour = getenv("NO_COLOR") == "" && getenv("TERM") != "dumb"
	}
	given, _ := strconv.Atoi(getenv("COLUMNS"))
	o.Width = cmp.Or(o.Columns, max(given, 0))
	return o
}

// Err returns the first error in writing, so that output that was lost cannot pass for success.
func (o *Output) Err() error { return o.err }

func (o *Output) write(text string) {
	if o.err == nil {
		_, o.err = io.WriteString(o.out, text)
	}
}

func (o *Output) paint(colour Colour, inert string) string {
	if !o.colour || colour == "" || inert == "" {
		return inert
	}
	return "\x1b[" + string(colour) + "m" + inert + "\x1b[0m"
}

// Line writes cells as one line, with a space between each two.
func (o *Output) Line(cells ...Cell) {
	var parts []string
	for _, cell := range cells {
		if cell.Text != "" {
			parts = append(parts, o.paint(cell.Colour, safetext.Terminal(cell.Text)))
		}
	}
	o.write(strings.Join(parts, " ") + "\n")
}

// Printf writes one line.
func (o *Output) Printf(format string, args ...any) { o.Line(Cell{Text: fmt.Sprintf(format, args...)}) }

// Prompt writes a question, and leaves the cursor after it.
func (o *Output) Prompt(question string) { o.write(safetext.Terminal(question) + " ") }

// Text writes several lines, each after indent.
func (o *Output) Text(indent, text string) {
	for line := range strings.Lines(safetext.TerminalLines(text)) {
		o.write(indent + strings.TrimSuffix(line, "\n") + "\n")
	}
}

// Paragraph is Text for prose, which is broken between words to fit the screen.
func (o *Output) Paragraph(indent string, colour Colour, text string) {
	for line := range strings.Lines(safetext.TerminalLines(text)) {
		parts := []string{strings.TrimSuffix(line, "\n")}
		if o.Width > 0 {
			parts = wrap(parts[0], o.Width-widthOf(indent))
		}
		for _, part := range parts {
			o.write(indent + o.paint(colour, part) + "\n")
		}
	}
}

// JSONLine writes a JSON document that is on one line. Only the spelling of control characters changes.
func (o *Output) JSONLine(document []byte) {
	o.Text("", string(bytes.ReplaceAll(document, []byte("\r"), []byte(" "))))
}

// JSON writes each value as a line.
func JSON[T any](o *Output, values ...T) {
	for _, value := range values {
		var document bytes.Buffer
		encoder := json.NewEncoder(&document)
		encoder.SetEscapeHTML(false)
		if err := encoder.Encode(value); err != nil && o.err == nil {
			o.err = err
		}
		o.JSONLine(document.Bytes())
	}
}

// Data returns a writer for lines of data. They pass unchanged, unless a terminal would show them.
func (o *Output) Data() io.Writer {
	if o.Columns == 0 {
		return o.out
	}
	return &inertWriter{output: o}
}

// inertWriter works line by line, since a write may end in the middle of a character.
type inertWriter struct {
	output  *Output
	pending []byte
}

func (w *inertWriter) Write(data []byte) (int, error) {
	w.pending = append(w.pending, data...)
	end := bytes.LastIndexByte(w.pending, '\n') + 1
	w.output.Text("", string(w.pending[:end]))
	w.pending = append(w.pending[:0], w.pending[end:]...)
	return len(data), w.output.err
}
