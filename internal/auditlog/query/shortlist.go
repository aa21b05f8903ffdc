package query

import (
	"context"
	"slices"
	"time"

	"ops-controller/internal/auditlog/index"
	"ops-controller/internal/auditlog/logfiles"
)

// shortlist finds the archived files that a search need not go through: by their indexes, or else by reading several at once.
type shortlist struct {
	filter *Filter
	// upcoming lists a segment and those that the search takes after it.
	upcoming func(from *logfiles.Segment) []*logfiles.Segment
	isNeeded map[*logfiles.Segment]bool
}

// needs is false only for a file that has neither a match nor an unreadable line.
func (l *shortlist) needs(ctx context.Context, segment *logfiles.Segment) bool {
	if !segment.Overlaps(l.filter.Since, l.filter.Until) {
		return false
	}
	if !segment.IsArchived() {
		return true
	}
	if isNeeded, isKnown := l.isNeeded[segment]; isKnown {
		return isNeeded
	}
	if isNeeded, isSure := l.filter.askIndex(segment); isSure {
		return isNeeded
	}
	const batchFiles = 16
	batch := l.upcoming(segment)
	batch = batch[:min(len(batch), batchFiles)]
	found := make([]bool, len(batch))
	inParallel(len(batch), func(i int) { found[i] = l.filter.probe(ctx, batch[i]) })
	l.isNeeded = map[*logfiles.Segment]bool{}
	for i, probed := range batch {
		l.isNeeded[probed] = found[i]
	}
	return found[0]
}

// askIndex is not sure where a file that it cannot rule out is still unlikely to have a match.
func (f *Filter) askIndex(segment *logfiles.Segment) (isNeeded, isSure bool) {
	x := index.Open(segment)
	defer x.Close()
	return f.ask(x)
}

func (f *Filter) ask(x *index.Index) (isNeeded, isSure bool) {
	if f.isRuledOutBy(x) {
		return false, true
	}
	counted := f.counted()
	if found := x.Count(time.Time{}, time.Time{}, counted.Matches); found != nil {
		isNeeded = found.Total != index.Tally{}
		return isNeeded, !isNeeded || f.Text == ""
	}
	return true, f.Text == "" && len(f.Terms) == 0
}

func (f *Filter) isRuledOutBy(x *index.Index) bool {
	// Past this many values, asking for each costs more than it is likely to save.
	const mostValues = 64
	return slices.ContainsFunc(f.Terms, func(t Term) bool {
		return len(t.OrObserved) == 0 && len(t.Values) <= mostValues && !slices.ContainsFunc(t.Values, func(value string) bool { return !x.Lacks(t.Field, value) })
	})
}

// counted returns the part of the filter that an index's counts can answer.
func (f *Filter) counted() *Filter {
	terms := slices.DeleteFunc(slices.Clone(f.Terms), func(t Term) bool { return !slices.Contains(index.CountedFields, t.Field) })
	return &Filter{Terms: terms, Reported: f.Reported, Observed: f.Observed, Within: f.Within}
}

// probe reads up to the first line that a search must see. It leaves any trouble for that to meet.
func (f *Filter) probe(ctx context.Context, segment *logfiles.Segment) bool {
	if !segment.IsArchived() || !segment.Overlaps(f.Since, f.Until) {
		return true
	}
	if isNeeded, isSure := f.askIndex(segment); isSure {
		return isNeeded
	}
	return !newSieve(*f).hasNothing(ctx, segment, 0, logfiles.SegmentEnd)
}
