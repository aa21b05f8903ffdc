package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"ops-controller/internal/auditlog/index"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auth"
)

const (
	minBars = 24
	// chartTimeout bounds the one view that reads every match.
	chartTimeout = 10 * time.Second
)

type chart struct {
	index.Tally
	Bars     []bar
	Per      string
	Peak     int
	From, To time.Time
	TooLarge bool
}

// bar has its measures as percentages of the plot.
type bar struct {
	index.Tally
	From                    time.Time
	Link                    string
	X, Width                string
	OKTop, OKHeight         string
	ErrorsTop, ErrorsHeight string
}

func draw(h *index.Histogram, v view, filter query.Filter) chart {
	c := chart{Tally: h.Total, Per: h.Unit()}
	if len(h.Bars) == 0 {
		return c
	}
	slots := max((h.Last-h.First)/h.Width()+1, minBars)
	start := h.Last - (slots-1)*h.Width()
	c.From, c.To = time.Unix(start, 0), time.Unix(h.Last+h.Width(), 0)
	for _, count := range h.Bars {
		c.Peak = max(c.Peak, count.OK+count.Errors)
	}
	percent := func(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }
	// One error among thousands must still be seen.
	const least = 0.04
	height := func(count int) float64 {
		return min(float64(count), max(float64(count)/float64(c.Peak)*(1-least), least))
	}
	for slot := range slots {
		from := start + slot*h.Width()
		count, has := h.Bars[from]
		if !has {
			continue
		}
		// A bar at either end may reach past the filter, which a click must not widen.
		since, until := time.Unix(from, 0), time.Unix(from+h.Width(), 0)
		if filter.Since.After(since) {
			since = filter.Since
		}
		if !filter.Until.IsZero() && filter.Until.Before(until) {
			until = filter.Until
		}
		ok, errs := height(count.OK), height(count.Errors)
		c.Bars = append(c.Bars, bar{
			Tally: count, From: since, Link: v.Filtered("audit", "since", since.UTC().Format(time.RFC3339Nano), "until", until.UTC().Format(time.RFC3339Nano)),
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
	var counts index.Histogram
	err = c.History.Chart(ctx, caller, filter, &counts)
	drawn := draw(&counts, v, filter)
	if drawn.TooLarge = err != nil && errors.Is(ctx.Err(), context.DeadlineExceeded); err != nil && !drawn.TooLarge {
		return err
	}
	render(c, w, r, http.StatusOK, page[chart]{template: "chart", Content: drawn})
	return nil
}
