package index

import "ops-controller/internal/auditlog/record"

// MaxBars bounds a Histogram.
const MaxBars = 60

const day = 24 * 3600

// barWidths are in seconds. Each divides the next, so bars can be merged as the range grows, in one pass.
var barWidths = []struct {
	seconds int64
	name    string
}{
	{1, "second"}, {5, "5 seconds"}, {15, "15 seconds"}, {30, "30 seconds"}, {60, "minute"}, {300, "5 minutes"}, {900, "15 minutes"},
	{1800, "30 minutes"}, {3600, "hour"}, {3 * 3600, "3 hours"}, {6 * 3600, "6 hours"}, {12 * 3600, "12 hours"}, {day, "day"},
	{2 * day, "2 days"}, {4 * day, "4 days"}, {12 * day, "12 days"}, {36 * day, "36 days"}, {360 * day, "360 days"},
	{3600 * day, "3,600 days"}, {72_000 * day, "72,000 days"},
}

// Tally counts lines by their result.
type Tally struct{ OK, Errors int }

// Plus adds two.
func (t Tally) Plus(other Tally) Tally { return Tally{t.OK + other.OK, t.Errors + other.Errors} }

// Histogram counts lines by time.
type Histogram struct {
	level int
	// Bars is keyed by the start of each, in Unix seconds. First and Last are the outermost keys.
	Bars        map[int64]Tally
	First, Last int64
	// Total includes the lines that have no time.
	Total Tally
}

// Width is that of a bar, in seconds.
func (h *Histogram) Width() int64 { return barWidths[h.level].seconds }

// Unit is Width in words.
func (h *Histogram) Unit() string { return barWidths[h.level].name }

func (h *Histogram) floor(second int64) int64 {
	return second - (second%h.Width()+h.Width())%h.Width()
}

func (h *Histogram) place(second int64, count Tally) {
	start := h.floor(second)
	if len(h.Bars) == 0 {
		h.Bars, h.First, h.Last = map[int64]Tally{}, start, start
	}
	h.Bars[start] = h.Bars[start].Plus(count)
	h.First, h.Last = min(h.First, start), max(h.Last, start)
	if (h.Last-h.First)/h.Width() >= MaxBars {
		h.widen()
	}
}

func (h *Histogram) widen() {
	narrow := h.Bars
	h.level, h.Bars = h.level+1, nil
	for start, count := range narrow {
		h.place(start, count)
	}
}

func tallyOf(line []byte, count int) Tally {
	if record.Parse(line).Get("result").Str == record.ResultError {
		return Tally{Errors: count}
	}
	return Tally{OK: count}
}

// AddLine counts one line.
func (h *Histogram) AddLine(line []byte) {
	count := tallyOf(line, 1)
	h.Total = h.Total.Plus(count)
	if at, ok := record.TimeOf(line); ok {
		h.place(at.Unix(), count)
	}
}

// CanMerge reports whether other's bars are narrow enough for h to stay what it would be from the lines themselves.
func (h *Histogram) CanMerge(other *Histogram) bool {
	return other.level <= h.level || len(other.Bars) == 0
}

// Merge adds the lines of another.
func (h *Histogram) Merge(other *Histogram) {
	for !h.CanMerge(other) {
		h.widen()
	}
	h.Total = h.Total.Plus(other.Total)
	for start, count := range other.Bars {
		h.place(start, count)
	}
}
