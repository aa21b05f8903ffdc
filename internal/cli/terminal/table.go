package terminal

import (
	"slices"
	"strings"

	"ops-controller/internal/base/safetext"
)

const (
	// maxColumnWidth keeps one long value from pushing every row aside. The last column has no bound but the screen's.
	maxColumnWidth = 48
	gap            = 2
	// The last column is wrapped where it stands if that leaves it leastRest columns, and else goes below its row.
	leastRest  = 28
	mostLines  = 10
	leastWidth = 6
)

// Table aligns rows, and on a screen, fits them to it. The first Flush settles the widths, so that later rows do not drift.
type Table struct {
	output    *Output
	indent    string
	rows      [][]Cell
	widths    []int
	whole     []int
	isHeaded  bool
	isSettled bool
}

// Table begins a table with these headings, if any.
func (o *Output) Table(indent string, headings ...string) *Table {
	t := &Table{output: o, indent: indent, isHeaded: len(headings) > 0}
	if cells := Plain(headings...); t.isHeaded {
		for i := range cells {
			cells[i].Colour = Bold
		}
		t.Row(cells...)
	}
	return t
}

// KeepWhole names the columns that are never shortened.
func (t *Table) KeepWhole(columns ...int) *Table {
	t.whole = columns
	return t
}

// Expect makes room for rows that have yet to come.
func (t *Table) Expect(widths ...int) {
	for i, width := range widths {
		t.widths[i] = max(t.widths[i], width)
	}
}

// Row adds a row.
func (t *Table) Row(cells ...Cell) {
	row := make([]Cell, len(cells))
	for i, cell := range cells {
		row[i] = Cell{Text: safetext.Terminal(cell.Text), Colour: cell.Colour}
		if i == len(cells)-1 {
			break
		}
		if i == len(t.widths) {
			t.widths = append(t.widths, 0)
		}
		if row[i].Text = fit(row[i].Text, maxColumnWidth); !t.isSettled {
			t.widths[i] = max(t.widths[i], widthOf(row[i].Text))
		}
	}
	t.rows = append(t.rows, row)
}

// lastStart is where the last column begins.
func (t *Table) lastStart() int {
	start := widthOf(t.indent)
	for _, width := range t.widths {
		start += width + gap
	}
	return start
}

// settle narrows the widest columns until all but the last fit the screen.
func (t *Table) settle() {
	for t.isSettled = true; t.output.Width > 0 && t.lastStart()-gap > t.output.Width; {
		widest := -1
		for i, width := range t.widths {
			if !slices.Contains(t.whole, i) && width > leastWidth && (widest < 0 || width > t.widths[widest]) {
				widest = i
			}
		}
		if widest < 0 {
			return
		}
		t.widths[widest]--
	}
}

// Flush writes the rows that were added.
func (t *Table) Flush() {
	isFirst := !t.isSettled
	if isFirst {
		t.settle()
	}
	for n, row := range t.rows {
		line, last := t.indent, row[len(row)-1]
		for i, cell := range row[:len(row)-1] {
			if t.output.Width > 0 {
				cell.Text = fit(cell.Text, t.widths[i])
			}
			line += t.output.paint(cell.Colour, cell.Text) + strings.Repeat(" ", max(t.widths[i]-widthOf(cell.Text), 0)+gap)
		}
		parts, margin := []string{last.Text}, t.lastStart()
		switch rest := t.output.Width - margin; {
		case t.output.Width == 0 || widthOf(last.Text) <= max(rest, 0):
		case rest >= leastRest:
			parts = wrap(last.Text, rest)
		case isFirst && n == 0 && t.isHeaded:
			parts = []string{""}
		default:
			margin = widthOf(t.indent) + 2*gap
			parts = append([]string{""}, wrap(last.Text, t.output.Width-margin)...)
		}
		if len(parts) > mostLines {
			parts = append(parts[:mostLines-1], fit(strings.Join(parts[mostLines-1:], " "), t.output.Width-margin))
		}
		for _, part := range parts {
			t.output.write(strings.TrimRight(line+t.output.paint(last.Colour, part), " ") + "\n")
			line = strings.Repeat(" ", margin)
		}
	}
	t.rows = nil
}
