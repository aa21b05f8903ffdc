package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
)

const (
	maxBars = 60
	minBars = 24
	// chartTimeout bounds the one view that reads every match.
	chartTimeout = 10 * time.Second
	day          = 24 * 3600
)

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

type tally struct{ OK, Errors int }

// histogram counts lines by time, in at most maxBars bars.
type histogram struct {
	level int
	// bars is keyed by the start of each, in Unix seconds. first and last are the outermost keys.
	bars        map[int64]tally
	first, last int64
	total       tally
}

func (h *histogram) width() int64 { return barWidths[h.level].seconds }

func (h *histogram) floor(second int64) int64 {
	return second - (second%h.width()+h.width())%h.width()
}

func (h *histogram) add(second int64, count tally) {
	start := h.floor(second)
	if len(h.bars) == 0 {
		h.bars, h.first, h.last = map[int64]tally{}, start, start
	}
	h.bars[start] = tally{h.bars[start].OK + count.OK, h.bars[start].Errors + count.Errors}
	h.first, h.last = min(h.first, start), max(h.last, start)
	if (h.last-h.first)/h.width() >= maxBars {
		narrow := h.bars
		h.level, h.bars = h.level+1, nil
		for start, count := range narrow {
			h.add(start, count)
		}
	}
}

func (h *histogram) addLine(line []byte) error {
	count := tally{OK: 1}
	if record.Parse(line).Get("result").Str == record.ResultError {
		count = tally{Errors: 1}
	}
	h.total = tally{h.total.OK + count.OK, h.total.Errors + count.Errors}
	if at, ok := record.TimeOf(line); ok {
		h.add(at.Unix(), count)
	}
	return nil
}

type chart struct {
	tally
	Bars     []bar
	Per      string
	Peak     int
	From, To time.Time
	TooLarge bool
}

// bar has its measures as percentages of the plot.
type bar struct {
	tally
	From                    time.Time
	Link                    string
	X, Width                string
	OKTop, OKHeight         string
	ErrorsTop, ErrorsHeight string
}

func (h *histogram) chart(v view, filter query.Filter) chart {
	c := chart{tally: h.total, Per: barWidths[h.level].name}
	if len(h.bars) == 0 {
		return c
	}
	slots := max((h.last-h.first)/h.width()+1, minBars)
	start := h.last - (slots-1)*h.width()
	c.From, c.To = time.Unix(start, 0), time.Unix(h.last+h.width(), 0)
	for _, count := range h.bars {
		c.Peak = max(c.Peak, count.OK+count.Errors)
	}
	percent := func(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }
	// One error among thousands must still be seen.
	const least = 0.04
	height := func(count int) float64 {
		return min(float64(count), max(float64(count)/float64(c.Peak)*(1-least), least))
	}
	for slot := range slots {
		from := start + slot*h.width()
		count, has := h.bars[from]
		if !has {
			continue
		}
		// A bar at either end may reach past the filter, which a click must not widen.
		since, until := time.Unix(from, 0), time.Unix(from+h.width(), 0)
		if filter.Since.After(since) {
			since = filter.Since
		}
		if !filter.Until.IsZero() && filter.Until.Before(until) {
			until = filter.Until
		}
		ok, errs := height(count.OK), height(count.Errors)
		c.Bars = append(c.Bars, bar{
			tally: count, From: since, Link: v.Filtered("audit", "since", since.UTC().Format(time.RFC3339Nano), "until", until.UTC().Format(time.RFC3339Nano)),
			X: percent((float64(slot) + 0.1) / float64(slots)), Width: percent(0.8 / float64(slots)),
			ErrorsTop: percent(1 - errs), ErrorsHeight: percent(errs), OKTop: percent(1 - errs - ok), OKHeight: percent(ok),
		})
	}
	return c
}

func (c *console) chartFragment(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	v, redirected, err := readView(w, r, "chart")
	if redirected || err != nil {
		return err
	}
	filter, err := query.ParseFilter(v.params, time.Now())
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), chartTimeout)
	defer cancel()
	var counts histogram
	err = c.History.Each(ctx, caller, filter, counts.addLine)
	drawn := counts.chart(v, filter)
	if drawn.TooLarge = err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded); err != nil && !drawn.TooLarge {
		return err
	}
	render(c, w, r, http.StatusOK, page[chart]{template: "chart", Content: drawn})
	return nil
}
