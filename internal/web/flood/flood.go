// Package flood records events that can come in any number, without letting them push real history out of the log.
package flood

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

// Recorder coalesces auth_failure and rate_limited lines. Each of the two has half of the daily budget,
// so that neither can silence the other.
type Recorder struct {
	log    *auditlog.Log
	logger *slog.Logger
	budget int64
	now    func() time.Time

	mu      sync.Mutex
	tallies map[source]*tally
	// spent has each action's lines of the last day. It is nil until they have been read from the log.
	spent map[string][]spending
}

type source struct{ action, principal string }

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

// New returns a recorder whose lines take at most 1% of maxLogBytes a day.
func New(log *auditlog.Log, maxLogBytes int64, logger *slog.Logger) *Recorder {
	return &Recorder{log: log, logger: logger, budget: maxLogBytes / 100 / 2, now: time.Now, tallies: map[source]*tally{}}
}

// Count notes one event. The first after a calm is on disk when Count returns.
func (r *Recorder) Count(entry record.Entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	key := source{entry.Action, entry.Principal}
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
func (r *Recorder) Run(ctx context.Context) {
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

func (r *Recorder) flush(final bool) {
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

func (r *Recorder) writeIfDue(t *tally) {
	now := r.now()
	if t.count == 0 || now.Sub(t.written) < t.pause {
		return
	}
	entry := t.latest
	entry.Metadata = append(slices.Clip(entry.Metadata), record.Number("count", t.count))
	if t.count > 1 {
		entry.Metadata = append(entry.Metadata, record.Text("since", t.since.UTC().Format(record.TimeLayout)))
	}
	if r.spend(entry.Action, spending{at: now, bytes: entry.MaxSize()}) {
		_ = r.log.Record(entry) // a line that cannot be written is queued
		t.count, t.written, t.pause = 0, now, min(max(2*t.pause, firstPause), longestPause)
	}
}

// spend takes a line out of the budget if it fits, or if it is the day's first.
func (r *Recorder) spend(action string, line spending) bool {
	dayAgo := line.at.Add(-day)
	if r.spent == nil {
		r.readSpent(dayAgo)
	}
	recent := slices.DeleteFunc(r.spent[action], func(s spending) bool { return !s.at.After(dayAgo) })
	total := line.bytes
	for _, s := range recent {
		total += s.bytes
	}
	fits := total <= r.budget || len(recent) == 0
	if fits {
		recent = append(recent, line)
	}
	r.spent[action] = recent
	return fits
}

// readSpent counts what earlier runs wrote, or a restart would renew the budget.
func (r *Recorder) readSpent(since time.Time) {
	r.spent = map[string][]spending{}
	filter := query.Filter{Since: since, Until: r.now().Add(time.Minute)}.With("action", record.ActionAuthFailure, record.ActionRateLimited)
	_, err := query.Files(r.log.Snapshot).Each(context.Background(), filter, func(line []byte) error {
		if entry := record.Parse(line); !entry.Get("reported").Bool() {
			at, _ := record.TimeOf(line)
			action := record.ActionAuthFailure
			if entry.Get("action").Str != action {
				action = record.ActionRateLimited
			}
			r.spent[action] = append(r.spent[action], spending{at: at, bytes: int64(len(line) + 1)})
		}
		return nil
	})
	if err != nil {
		r.logger.Warn("cannot read the last day's auth_failure and rate_limited lines", "error", err)
	}
}
