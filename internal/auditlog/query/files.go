package query

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/budget"
)

// Files is a Source that opens a snapshot of a history's files for each search.
type Files func() (*logfiles.Snapshot, error)

// Page implements Source.
func (open Files) Page(ctx context.Context, q Query) (Page, error) {
	snapshot, err := open()
	if err != nil {
		return Page{}, err
	}
	defer snapshot.Close()
	p := &pager{sieve: newSieve(q.Filter), snapshot: snapshot, limit: q.Limit, toSkip: q.Offset, room: q.Room}
	if q.WillRecycle {
		s := scratches.Get().(*scratch)
		p.page.scratch, p.page.Entries, p.sieve.candidates = s, s.entries[:0], s.candidates[:0]
	}
	if err := p.fill(ctx, q.Cursor); err != nil {
		return Page{}, err
	}
	switch {
	case !q.Count:
	case q.Cursor == "" && p.page.NextCursor == "":
		p.page.Total = q.Offset - p.toSkip + len(p.page.Entries) // the page has seen every match
	default:
		// The page has its room, and could wait for ever for more.
		p.page.Total, err = countMatches(budget.Without(ctx), snapshot, q.Filter)
	}
	if q.Ascending {
		slices.Reverse(p.page.Entries)
	}
	return p.page, err
}

// Last returns the newest matches, newest first, however many pages they fill. It opens the files once, as a pipe needs.
func (open Files) Last(ctx context.Context, filter Filter, count int) (Page, error) {
	snapshot, err := open()
	if err != nil {
		return Page{}, err
	}
	defer snapshot.Close()
	return lastMatches(ctx, snapshot, filter, count)
}

func lastMatches(ctx context.Context, snapshot *logfiles.Snapshot, filter Filter, count int) (all Page, err error) {
	for more := count > 0; more && err == nil; more = all.NextCursor != "" && len(all.Entries) < count {
		p := &pager{sieve: newSieve(filter), snapshot: snapshot, limit: count - len(all.Entries)}
		err = p.fill(ctx, all.NextCursor)
		all.Entries, all.Skipped, all.NextCursor = append(all.Entries, p.page.Entries...), all.Skipped+p.page.Skipped, p.page.NextCursor
	}
	return all, err
}

// Each implements Source.
func (open Files) Each(ctx context.Context, filter Filter, visit func([]byte) error) (skipped int, err error) {
	return open.EachSince(ctx, filter, 0, visit)
}

// EachSince is Each, but spares itself the archived files that end at or before afterSeq.
func (open Files) EachSince(ctx context.Context, filter Filter, afterSeq uint64, visit func([]byte) error) (skipped int, err error) {
	snapshot, err := open()
	if err != nil {
		return 0, err
	}
	defer snapshot.Close()
	return scan(ctx, snapshot, newSieve(filter), afterSeq, visit)
}

// longLineBytes is what the longest line takes while it is read and passed on.
const longLineBytes = logfiles.MaxReadableLine * 3 / 2

// scan visits the matches oldest first. It passes over archived files that end at or before afterSeq.
func scan(ctx context.Context, snapshot *logfiles.Snapshot, s *sieve, afterSeq uint64, visit func([]byte) error) (skipped int, err error) {
	segments, err := snapshot.Segments()
	if err != nil {
		return 0, err
	}
	segments = slices.DeleteFunc(slices.Clone(segments), func(segment *logfiles.Segment) bool { return segment.EndsBy(afterSeq) })
	slices.Reverse(segments)
	list := shortlist{filter: &s.filter, upcoming: func(from *logfiles.Segment) []*logfiles.Segment { return segments[slices.Index(segments, from):] }}
	for _, segment := range segments {
		if list.needs(ctx, segment) {
			unreadable, err := scanSegment(ctx, segment, s, visit)
			if skipped += unreadable; err != nil {
				return skipped, err
			}
		}
	}
	return skipped, ctx.Err()
}

func scanSegment(ctx context.Context, segment *logfiles.Segment, s *sieve, visit func([]byte) error) (skipped int, err error) {
	var visitErr error
	var room *budget.Grant
	segment.MayGrow = func() bool {
		room, visitErr = budget.Take(ctx, budget.Work, longLineBytes)
		return visitErr == nil
	}
	readErr := segment.Forward(0, logfiles.SegmentEnd, func(block logfiles.Block) bool {
		return ctx.Err() == nil && s.each(block, func(_ int64, line []byte, v verdict) bool {
			if v == unreadable {
				skipped++
			} else {
				visitErr = visit(line)
			}
			return visitErr == nil
		})
	})
	room.Release()
	return skipped, errors.Join(visitErr, unlessExpired(readErr), ctx.Err())
}

// unlessExpired forgives a file that left the history between being listed and being read.
func unlessExpired(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
