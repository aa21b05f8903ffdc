package terminal

import (
	"strings"
	"unicode"

	"golang.org/x/text/width"

	"ops-controller/internal/base/safetext"
)

// maxColumnWidth keeps one long value from pushing every row aside. The last column has no bound.
const maxColumnWidth = 48

// Table aligns rows. Those added after a Flush keep its widths, as far as they fit.
type Table struct {
	output *Output
	indent string
	rows   [][]Cell
	widths []int
}

// Table begins a table with these headings, if any.
func (o *Output) Table(indent string, headings ...string) *Table {
	t := &Table{output: o, indent: indent}
	if cells := Plain(headings...); len(cells) > 0 {
		for i := range cells {
			cells[i].Colour = Bold
		}
		t.Row(cells...)
	}
	return t
}

// Row adds a row.
func (t *Table) Row(cells ...Cell) {
	row := make([]Cell, len(cells))
	for i, cell := range cells {
		row[i] = Cell{Text: safetext.Terminal(cell.Text), Colour: cell.Colour}
		if i == len(t.widths) {
			t.widths = append(t.widths, 0)
		}
		if i < len(cells)-1 {
			row[i].Text = fit(row[i].Text, maxColumnWidth)
			t.widths[i] = max(t.widths[i], widthOf(row[i].Text))
		}
	}
	t.rows = append(t.rows, row)
}

// Flush writes the rows that were added.
func (t *Table) Flush() {
	for _, row := range t.rows {
		line := t.indent
		for i, cell := range row {
			line += t.output.paint(cell.Colour, cell.Text) + strings.Repeat(" ", max(t.widths[i]-widthOf(cell.Text), 0)+2)
		}
		t.output.write(strings.TrimRight(line, " ") + "\n")
	}
	t.rows = nil
}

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

// fit shortens text to a number of columns.
func fit(text string, columns int) string {
	if widthOf(text) <= columns {
		return text
	}
	used := 0
	for i, r := range text {
		if used += widthOfRune(r); used >= columns {
			return text[:i] + "…"
		}
	}
	return text
}
