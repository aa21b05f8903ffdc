package history

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/chain"
)

// Verdict is the outcome of the last whole check of the history.
type Verdict struct {
	At time.Time
	chain.Report
	// Err says that the check could not be made. OK is false then.
	Err error
}

// SelfCheck remembers the last verdict, whoever asked for it, and tells of each break that is new. It writes no line.
type SelfCheck struct {
	log    *auditlog.Log
	logger *slog.Logger
	// onBad must not block.
	onBad   func(Verdict)
	wakeups chan struct{}

	// acknowledging keeps two admins from closing the same breaks twice, which would excuse their return.
	acknowledging sync.Mutex

	mu   sync.Mutex
	last Verdict
}

// NewSelfCheck returns one that has no verdict yet. wakeups brings the next scheduled check forward.
func NewSelfCheck(log *auditlog.Log, logger *slog.Logger, onBad func(Verdict), wakeups chan struct{}) *SelfCheck {
	return &SelfCheck{log: log, logger: logger, onBad: onBad, wakeups: wakeups}
}

// Run checks at once, since a controller may never run for a whole interval, and then after each, until ctx ends.
func (s *SelfCheck) Run(ctx context.Context, every time.Duration) {
	for {
		started := time.Now()
		_, _ = s.Verify(ctx) // the verdict has the outcome
		// However often the log is damaged, checking takes at most a tenth of the time.
		rest := time.After(min(max(10*time.Since(started), time.Second), every))
		select {
		case <-ctx.Done():
		case <-s.wakeups:
		case <-time.After(every):
		}
		select {
		case <-ctx.Done():
			return
		case <-rest:
		}
	}
}

// Verify checks the history now.
func (s *SelfCheck) Verify(ctx context.Context) (chain.Report, error) {
	verdict := Verdict{At: time.Now()}
	if verdict.Report, verdict.Err = s.log.Verify(ctx, 0); ctx.Err() == nil {
		s.note(verdict)
	}
	return verdict.Report, verdict.Err
}

func (s *SelfCheck) note(verdict Verdict) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.last
	if verdict.At.Before(before.At) {
		return
	}
	s.last = verdict
	isNew := func(b chain.Break) bool { return !slices.ContainsFunc(before.Open.Breaks, b.Is) }
	switch {
	case verdict.Err != nil && before.Err == nil:
		s.logger.Error("cannot verify the audit history", "error", verdict.Err)
	case slices.ContainsFunc(verdict.Open.Breaks, isNew):
		s.logger.Error("the audit history is not intact; run 'ops-controller audit verify'", "breaks", verdict.Breaks)
	default:
		return
	}
	s.onBad(verdict)
}

// Last returns the last verdict, or false before the first.
func (s *SelfCheck) Last() (Verdict, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.last, !s.last.At.IsZero()
}
