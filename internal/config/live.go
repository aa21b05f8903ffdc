package config

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"ops-controller/internal/base/watch"
)

const (
	pollInterval = 500 * time.Millisecond
	// An editor may truncate the file and then write it, so a change counts once it has stood this long.
	settleTime      = 150 * time.Millisecond
	emptySettleTime = time.Second
)

// Live holds the rules in force.
type Live struct {
	settings Settings
	rules    atomic.Pointer[Rules]
	seen     reading
}

// Reload is the outcome of one change to the config file.
type Reload struct {
	Added, Removed []string
	// Err, if set, left the old rules in force.
	Err error
}

func (r Reload) String() string {
	if r.Err != nil {
		return r.Err.Error() + "; the old rules stay in force"
	}
	var parts []string
	if len(r.Added) > 0 {
		parts = append(parts, "added "+strings.Join(r.Added, ", "))
	}
	if len(r.Removed) > 0 {
		parts = append(parts, "removed "+strings.Join(r.Removed, ", "))
	}
	if parts == nil {
		return "no rule changed"
	}
	return strings.Join(parts, "; ")
}

// NewLive reads the rules for the first time.
func NewLive(settings Settings) (*Live, error) {
	live := &Live{settings: settings, seen: settings.readFile()}
	rules, err := settings.rulesFrom(live.seen, settings.ConfigRequired)
	live.rules.Store(rules)
	return live, err
}

// Rules returns the rules in force.
func (l *Live) Rules() *Rules { return l.rules.Load() }

// Watch applies each change to the file, and then reports it, until ctx ends.
func (l *Live) Watch(ctx context.Context, report func(Reload)) {
	for range watch.Folder(ctx, filepath.Dir(l.settings.ConfigPath), pollInterval) {
		file := l.settings.readFile()
		if file.equal(l.seen) {
			time.Sleep(settleTime) // the folder may be a busy one, such as the data folder
			continue
		}
		if !l.standsStill(ctx, file) {
			continue
		}
		l.seen = file
		rules, err := l.settings.rulesFrom(file, true)
		if err != nil {
			report(Reload{Err: err})
			continue
		}
		before, after := l.Rules().Describe(), rules.Describe()
		l.rules.Store(rules)
		report(Reload{Added: without(after, before), Removed: without(before, after)})
	}
}

func (l *Live) standsStill(ctx context.Context, file reading) bool {
	wait := settleTime
	if file.content == "" {
		wait = emptySettleTime
	}
	for ; wait > 0; wait -= settleTime {
		if time.Sleep(settleTime); ctx.Err() != nil || !file.equal(l.settings.readFile()) {
			return false
		}
	}
	return true
}

func without(phrases, others []string) []string {
	others = slices.Sorted(slices.Values(others))
	return slices.DeleteFunc(slices.Clone(phrases), func(phrase string) bool {
		_, found := slices.BinarySearch(others, phrase)
		return found
	})
}
