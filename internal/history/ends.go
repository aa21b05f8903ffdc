package history

import (
	"bytes"
	"cmp"
	"context"
	"sync"
	"time"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/docker/deeds"
)

// Ends remembers which line tells of each service's end. The console asks every 2 s, and that line may be years back.
type Ends struct {
	mu    sync.Mutex
	found map[string]end
}

// end is what the lines up to readSeq say of a service that came into this state at this time.
type end struct {
	state   string
	since   time.Time
	readSeq uint64
	line    []byte
}

// lineOf returns nil if there is none, or the log cannot be read.
func (e *Ends) lineOf(ctx context.Context, log *auditlog.Log, service docker.Service) []byte {
	if service.Since.IsZero() {
		return nil
	}
	since, newest := service.Since.Truncate(time.Millisecond), log.Newest().Seq
	e.mu.Lock()
	known := e.found[service.ID]
	e.mu.Unlock()
	if known.state != service.State || !known.since.Equal(since) {
		known = end{state: service.State, since: since}
	} else if known.readSeq == newest {
		return known.line
	}
	filter := query.Filter{Since: since, Reported: new(false)}.With("resource", service.ID).With("action", "stop", deeds.Stop, deeds.Crash)
	_, err := query.Files(log.Snapshot).EachSince(ctx, filter, known.readSeq, func(line []byte) error {
		if (known.readSeq == 0 || chain.SeqOf(line) > known.readSeq) && tellsOfEnd(line, service, known.line != nil) {
			known.line = bytes.Clone(line)
		}
		return nil
	})
	if err == nil {
		e.mu.Lock()
		defer e.mu.Unlock()
		if known.readSeq = newest; e.found == nil {
			e.found = map[string]end{}
		}
		e.found[service.ID] = known
	}
	return known.line
}

// tellsOfEnd prefers a stop to a crash, since a stop in a crash loop follows the last crash.
func tellsOfEnd(line []byte, service docker.Service, isToldAlready bool) bool {
	entry := record.Parse(line)
	action := entry.Get("action").Str
	if action == "stop" {
		return entry.Get("result").Str == record.ResultOK && entry.Get("metadata.before").Str != service.State
	}
	// An observed line is written late, and may be of an earlier run, or of another replica.
	began := cmp.Or(service.StartedAt, service.Since.Add(-time.Second)).Truncate(time.Millisecond)
	isOfThisRun := !entry.Get("metadata.occurred_at").Time().Before(began) && (service.Container == "" || entry.Get("metadata.container").Str == service.Container)
	return isOfThisRun && (action == deeds.Stop || !isToldAlready)
}
