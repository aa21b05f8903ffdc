package ration

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
)

const (
	day = 24 * time.Hour
	// The pause between two lines of one kind doubles up to longestPause, and starts over after that long a calm.
	firstPause   = time.Second
	longestPause = 15 * time.Minute
)

// coalescer records events that can come in any number as a few lines with counts.
// Each kind has a daily budget of its own, so that none can silence another.
type coalescer struct {
	log    *auditlog.Log
	logger *slog.Logger
	budget int64
	now    func() time.Time

	mu      sync.Mutex
	tallies map[source]*tally
	// spent has each kind's lines of the last day, once they have been read from the log.
	spent map[string][]spending
}

type source struct{ action, principal, result string }

type tally struct {
	latest  record.Entry
	count   int
	since   time.Time
	written time.Time
	pause   time.Duration
}

type spending struct {
	at    time.Time
	bytes int64
}

// newCoalescer returns one in which each kind takes at most 0.5% of maxLogBytes a day.
func newCoalescer(log *auditlog.Log, maxLogBytes int64, logger *slog.Logger) *coalescer {
	return &coalescer{log: log, logger: logger, budget: maxLogBytes / 100 / 2, now: time.Now, tallies: map[source]*tally{}, spent: map[string][]spending{}}
}

// Count notes one event. The first after a calm is on disk when Count returns.
func (r *coalescer) Count(entry record.Entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := source{entry.Action, entry.Principal, entry.Result}
	t := r.tallies[key]
	if t == nil || t.count == 0 && r.now().Sub(t.written) > longestPause {
		t = &tally{}
		r.tallies[key] = t
	}
	if t.latest, t.count = entry, t.count+1; t.count == 1 {
		t.since = r.now()
		r.writeIfDue(t)
	}
}

// Run writes the counts as they fall due, and what is left when ctx ends.
func (r *coalescer) Run(ctx context.Context) {
	ticker := time.NewTicker(firstPause / 2)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			r.flush(false)
		case <-ctx.Done():
			r.flush(true)
			return
		}
	}
}

func (r *coalescer) flush(final bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for key, t := range r.tallies {
		if final {
			t.pause = 0
		}
		if r.writeIfDue(t); final && t.count > 0 {
			r.logger.Warn("the day's budget for these audit lines is spent", "action", key.action, "count", t.count, "since", t.since)
		}
	}
}

func (r *coalescer) writeIfDue(t *tally) {
	now := r.now()
	if t.count == 0 || now.Sub(t.written) < t.pause {
		return
	}
	entry := t.latest
	entry.Metadata = append(slices.Clip(entry.Metadata), record.Number("count", t.count))
	if t.count > 1 {
		entry.Metadata = append(entry.Metadata, record.Text("since", t.since.UTC().Format(record.TimeLayout)))
	}
	// What succeeded, such as an export, is bounded by the pauses alone, so that no flood of refusals can hide it.
	if entry.Result == record.ResultOK || r.spend(kindOf(entry), spending{at: now, bytes: entry.MaxSize()}) {
		_ = r.log.Record(entry) // a line that cannot be written is queued
		t.count, t.written, t.pause = 0, now, min(max(2*t.pause, firstPause), longestPause)
	}
}

// spend takes a line out of the budget if it fits, or if it is the day's first.
func (r *coalescer) spend(kind string, line spending) bool {
	dayAgo := line.at.Add(-day)
	if _, known := r.spent[kind]; !known {
		r.readSpent(kind, dayAgo)
	}
	recent := slices.DeleteFunc(r.spent[kind], func(s spending) bool { return !s.at.After(dayAgo) })
	total := line.bytes
	for _, s := range recent {
		total += s.bytes
	}
	fits := total <= r.budget || len(recent) == 0
	if fits {
		recent = append(recent, line)
	}
	r.spent[kind] = recent
	return fits
}

// readSpent counts what earlier runs wrote, or a restart would renew the budget.
func (r *coalescer) readSpent(kind string, since time.Time) {
	filter := query.Filter{Since: since, Until: r.now().Add(time.Minute), Reported: new(false)}
	if kind == countedDetail {
		filter.Text = kind
	} else {
		filter = filter.With("action", kind)
	}
	_, err := query.Files(r.log.Snapshot).Each(context.Background(), filter, func(line []byte) error {
		if at, _ := record.TimeOf(line); record.Parse(line).Get("metadata.count").Exists() {
			r.spent[kind] = append(r.spent[kind], spending{at: at, bytes: int64(len(line) + 1)})
		}
		return nil
	})
	if err != nil {
		r.logger.Warn("cannot read the last day's coalesced lines", "error", err)
	}
}

// countedDetail is the detail of a line that stands for attempts which got none of their own. All such lines are one kind.
const countedDetail = "these attempts are only counted, as they are too many for a line each"

func kindOf(entry record.Entry) string {
	if entry.Detail == countedDetail {
		return countedDetail
	}
	return entry.Action
}
