package ration

import (
	"context"
	"log/slog"
	"maps"
	"strings"
	"sync"
	"time"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
)

// slot is how finely usage is kept. A line counts until a day after its slot has ended, so never for less than a day.
const slot = 5 * time.Minute

// usage is how many bytes of lines each token has written in the last day.
type usage struct {
	log    *auditlog.Log
	logger *slog.Logger
	now    func() time.Time

	// earlier reads what was written before this process, up to the seq began, at the first question.
	earlier sync.Once
	began   uint64

	mu     sync.Mutex
	tokens map[string]*account
}

type account struct {
	// all counts every line, and own those that the token did not report. Both are by slot.
	all, own map[int64]int64
	// held is for lines that are on their way.
	held int64
}

func (u *usage) account(token string) *account {
	a := u.tokens[token]
	if a == nil {
		a = &account{all: map[int64]int64{}, own: map[int64]int64{}}
		u.tokens[token] = a
	}
	return a
}

func slotOf(at time.Time) int64 { return at.Unix() / int64(slot.Seconds()) }

func (u *usage) add(token string, at time.Time, bytes int64, isReported bool) {
	u.mu.Lock()
	defer u.mu.Unlock()
	a, now := u.account(token), slotOf(at)
	if _, isKnown := a.all[now]; !isKnown {
		u.sum(a.all)
		u.sum(a.own)
	}
	if a.all[now] += bytes; !isReported {
		a.own[now] += bytes
	}
}

// sum also forgets the slots that are over a day old.
func (u *usage) sum(slots map[int64]int64) (total int64) {
	oldest := slotOf(u.now().Add(-day))
	maps.DeleteFunc(slots, func(at, _ int64) bool { return at < oldest })
	for _, bytes := range slots {
		total += bytes
	}
	return total
}

// with passes a token's account to use, once earlier runs are counted.
func (u *usage) with(token string, use func(*account)) {
	u.earlier.Do(u.readEarlier)
	u.mu.Lock()
	defer u.mu.Unlock()
	use(u.account(token))
}

func (u *usage) readEarlier() {
	filter := query.Filter{Since: u.now().Add(-day - slot)}
	_, err := query.Files(u.log.Snapshot).Each(context.Background(), filter, func(line []byte) error {
		entry := record.Parse(line)
		if token := entry.Get("principal").Str; token != "" && chain.SeqOf(line) <= u.began {
			at, _ := record.TimeOf(line)
			if now := u.now(); at.After(now) {
				at = now
			}
			u.add(strings.Clone(token), at, int64(len(line)+1), entry.Get("reported").Bool())
		}
		return nil
	})
	if err != nil {
		u.logger.Warn("cannot count what each token wrote in the last day", "error", err)
	}
}

// busiest returns the token that wrote most in the last day.
func (u *usage) busiest() (token string, bytes int64) {
	u.with("", func(*account) {
		for name, a := range u.tokens {
			if total := u.sum(a.all); total > bytes {
				token, bytes = name, total
			}
		}
	})
	return token, bytes
}
