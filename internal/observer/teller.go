package observer

import (
	"maps"
	"slices"
	"time"

	"ops-controller/internal/system/docker/deeds"
)

// teller decides when a deed gets its line. Repeats are counted, and told after longer and longer waits. It does no I/O.
type teller struct {
	Runs []*run
	// Spent has the bytes of each account in each of the last hours.
	Spent     map[int64]map[string]int64
	LastCrash map[string]time.Time
}

// run is one kind of deed of one service, for as long as it keeps coming.
type run struct {
	Service, Kind string
	// Waiting is the latest deed that has no line yet, with the count of all such.
	Waiting        deeds.Deed
	Lines          int
	ToldAt, SeenAt time.Time
}

// tariff gives the bytes of a deed's line, and those that all lines of a day may have.
type tariff func(deeds.Deed) (bytes, dayBytes int64)

const (
	firstWait, longestWait = time.Minute, time.Hour
	// quietTime ends a run.
	quietTime = 15 * time.Minute
	// mostPrograms are counted apart for one service.
	mostPrograms = 8
)

// freeLines is how many deeds of a run are told at once.
func freeLines(action string) int {
	switch action {
	case deeds.Crash, deeds.Exit:
		return 1
	case deeds.Health, deeds.Exec, deeds.Copy:
		return 2
	}
	return 20
}

func isNoisy(action string) bool { return freeLines(action) <= 2 }

// add returns the deeds to write now.
func (t *teller) add(d deeds.Deed, now time.Time, price tariff) (told []deeds.Deed) {
	if !isNoisy(d.Action) && d.Action != deeds.Gap {
		told = t.endLoop(d.Service, now, price)
	}
	r := t.runOf(&d)
	if count := r.Waiting.Count + max(d.Count, 1); r.Waiting.Count > 0 {
		d.Count, d.OOMKilled = count, d.OOMKilled || r.Waiting.OOMKilled
	} else {
		d.Count = count
	}
	if r.Waiting, r.SeenAt = d, now; r.Lines < freeLines(d.Action) {
		told = append(told, t.tell(r, now, price)...)
	}
	return told
}

// endLoop is for when someone acts on a service. The count of its crashes comes before that, and the next one is news.
func (t *teller) endLoop(service string, now time.Time, price tariff) (told []deeds.Deed) {
	for _, r := range t.Runs {
		if r.Service == service && (r.Kind == deeds.Crash || r.Kind == deeds.Exit) {
			if told = append(told, t.tell(r, now, price)...); r.Waiting.Count == 0 {
				r.Lines = 0
			}
		}
	}
	return told
}

func (t *teller) runOf(d *deeds.Deed) *run {
	kind, programs := d.Action, 0
	if d.Action == deeds.Exec {
		kind += " " + d.Detail
	}
	for _, r := range t.Runs {
		if r.Service == d.Service && r.Kind == kind {
			return r
		} else if r.Service == d.Service && r.Waiting.Action == deeds.Exec {
			programs++
		}
	}
	if d.Action == deeds.Exec && programs >= mostPrograms && d.Detail != "" {
		d.Detail = ""
		return t.runOf(d)
	}
	t.Runs = append(t.Runs, &run{Service: d.Service, Kind: kind})
	return t.Runs[len(t.Runs)-1]
}

// due returns the counts whose wait is over, or at a stop all of them.
func (t *teller) due(now time.Time, isStopping bool, price tariff) (told []deeds.Deed) {
	const doublings = 6
	t.Runs = slices.DeleteFunc(t.Runs, func(r *run) bool {
		if r.Waiting.Count == 0 {
			return now.Sub(r.SeenAt) > quietTime
		}
		counted := r.Lines - freeLines(r.Waiting.Action)
		if isStopping || counted < 0 || now.Sub(r.ToldAt) >= min(firstWait<<min(counted, doublings), longestWait) || now.Sub(r.SeenAt) > 2*firstWait {
			told = append(told, t.tell(r, now, price)...)
		}
		return false
	})
	slices.SortStableFunc(told, func(a, b deeds.Deed) int { return a.At.Compare(b.At) })
	return told
}

// tell lets an account have no more than is left for all, so that the noisiest one always leaves half to the others.
func (t *teller) tell(r *run, now time.Time, price tariff) []deeds.Deed {
	if r.Waiting.Count == 0 {
		return nil
	}
	const hours = 24
	hour, account := now.Unix()/int64(time.Hour.Seconds()), r.Service
	if isNoisy(r.Waiting.Action) {
		account += " " + r.Waiting.Action
	}
	maps.DeleteFunc(t.Spent, func(other int64, _ map[string]int64) bool { return other < hour-hours || other > hour+hours })
	var own, all int64
	for _, accounts := range t.Spent {
		own += accounts[account]
		for _, bytes := range accounts {
			all += bytes
		}
	}
	bytes, dayBytes := price(r.Waiting)
	if own+bytes > dayBytes-all {
		return nil
	}
	if t.Spent == nil {
		t.Spent = map[int64]map[string]int64{}
	}
	if t.Spent[hour] == nil {
		t.Spent[hour] = map[string]int64{}
	}
	t.Spent[hour][account] += bytes
	told := r.Waiting
	r.Waiting.Count, r.Lines, r.ToldAt = 0, r.Lines+1, now
	return []deeds.Deed{told}
}

// isFirstCrash notes a crash, and reports whether the service had been quiet before it.
func (t *teller) isFirstCrash(d deeds.Deed) bool {
	maps.DeleteFunc(t.LastCrash, func(_ string, at time.Time) bool { return d.At.Sub(at) > quietTime })
	_, isRepeat := t.LastCrash[d.Service]
	if t.LastCrash == nil {
		t.LastCrash = map[string]time.Time{}
	}
	t.LastCrash[d.Service] = d.At
	return !isRepeat
}
