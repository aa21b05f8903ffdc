package query

import (
	"context"
	"sync"

	"ops-controller/internal/auditlog/index"
	"ops-controller/internal/auditlog/logfiles"
)

// Chart counts the matches into bars. After an error, those have what was counted until then.
func Chart(ctx context.Context, source Source, filter Filter, bars *index.Histogram) error {
	open, isFiles := source.(Files)
	if !isFiles {
		_, err := source.Each(ctx, filter, func(line []byte) error {
			bars.AddLine(line)
			return nil
		})
		return err
	}
	snapshot, err := open()
	if err != nil {
		return err
	}
	defer snapshot.Close()
	return (&counting{filter: filter, bars: bars, needsTimes: true}).run(ctx, snapshot)
}

func countMatches(ctx context.Context, snapshot *logfiles.Snapshot, filter Filter) (int, error) {
	c := &counting{filter: filter, bars: new(index.Histogram)}
	err := c.run(ctx, snapshot)
	return c.bars.Total.OK + c.bars.Total.Errors, err
}

// counting takes what it can from indexes, and reads the other files several at once.
type counting struct {
	filter     Filter
	needsTimes bool
	bars       *index.Histogram
}

func (c *counting) add(to *index.Histogram, line []byte) {
	if c.needsTimes {
		to.AddLine(line)
	} else {
		to.Total.OK++
	}
}

func (c *counting) run(ctx context.Context, snapshot *logfiles.Snapshot) error {
	segments, err := snapshot.Segments()
	var mu sync.Mutex
	// The bars are widest once all else is in, so those of an index that were too wide at first may fit by then.
	tooWide := map[*logfiles.Segment]*index.Histogram{}
	var unread []*logfiles.Segment
	inParallel(len(segments), func(i int) {
		found, isFromIndex := c.countAside(ctx, segments[i])
		mu.Lock()
		defer mu.Unlock()
		switch {
		case found == nil:
			unread = append(unread, segments[i])
		case !c.needsTimes:
			c.bars.Total = c.bars.Total.Plus(found.Total)
		case !isFromIndex || c.bars.CanMerge(found):
			c.bars.Merge(found)
		default:
			tooWide[segments[i]] = found
		}
	})
	read := func(segment *logfiles.Segment) {
		if err == nil {
			_, err = scanSegment(ctx, segment, newSieve(c.filter), func(line []byte) error {
				c.add(c.bars, line)
				return nil
			})
		}
	}
	for _, segment := range unread {
		read(segment)
	}
	for segment, found := range tooWide {
		if c.bars.CanMerge(found) {
			c.bars.Merge(found)
		} else {
			read(segment)
		}
	}
	return err
}

// countAside returns nil for a file that only scanSegment can read, or can name the trouble of.
func (c *counting) countAside(ctx context.Context, segment *logfiles.Segment) (found *index.Histogram, isFromIndex bool) {
	f, found := &c.filter, new(index.Histogram)
	if !segment.Overlaps(f.Since, f.Until) {
		return found, false
	}
	x := index.Open(segment)
	defer x.Close()
	if counted := f.counted(); f.Text == "" && len(counted.Terms) == len(f.Terms) {
		if indexed := x.Count(f.Since, f.Until, counted.Matches); indexed != nil {
			return indexed, true
		}
	}
	if isNeeded, _ := f.ask(x); isNeeded && !newSieve(*f).readAside(ctx, segment, 0, logfiles.SegmentEnd, func(line []byte, v verdict) bool {
		if v == matched {
			c.add(found, line)
		}
		return true
	}) {
		return nil, false
	}
	return found, false
}
