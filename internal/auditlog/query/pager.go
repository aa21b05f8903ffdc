package query

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"ops-controller/internal/auditlog/logfiles"
)

// pager fills one page, from the newest line back.
type pager struct {
	sieve    *sieve
	snapshot *logfiles.Snapshot
	limit    int
	toSkip   int
	room     int

	page  Page
	bytes int
	// passed counts unreadable lines since the last entry. If the page ends there, they are the next page's.
	passed int
	// The last entry's place, from which the next page goes on.
	lastAge    int
	lastOffset int64
	full       bool
	overflows  bool
}

func (p *pager) fill(ctx context.Context, cursor string) error {
	age, end := 0, int64(logfiles.SegmentEnd)
	if cursor != "" {
		position, err := decodeCursor(cursor)
		if err != nil {
			return err
		}
		var found bool
		if age, found, err = p.snapshot.Find(position); !found {
			return err // that file has been dropped, and all before it too
		}
		end = position.Offset
	}
	list := shortlist{filter: &p.sieve.filter, upcoming: func(*logfiles.Segment) []*logfiles.Segment {
		segments, _ := p.snapshot.Segments() // an archived one has been listed, and so have all
		return segments[age:]
	}}
	for ; !p.full; age, end = age+1, logfiles.SegmentEnd {
		segment, err := p.snapshot.Segment(age)
		if segment == nil {
			p.page.Skipped += p.passed
			return err
		}
		switch {
		case !list.needs(ctx, segment):
		case segment.ReadsBackward():
			err = p.readBackward(ctx, segment, age, end)
		default:
			err = unlessExpired(p.readTwice(ctx, segment, age, end))
		}
		if err := errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		if p.overflows {
			return ErrNoRoom
		}
	}
	position, err := p.snapshot.Position(p.lastAge, p.lastOffset)
	p.page.NextCursor = encodeCursor(position)
	return err
}

// fits reports whether the page's room has these bytes too.
func (p *pager) fits(bytes int) bool {
	p.overflows = p.overflows || p.room > 0 && p.bytes+bytes > p.room
	return !p.overflows
}

// take is given each match, newest first, and a way to keep its text. The page counts as full only at a match that it cannot have.
func (p *pager) take(age int, offset int64, line []byte, keep func([]byte) []byte) {
	switch {
	case p.toSkip > 0:
		p.toSkip--
	case len(p.page.Entries) == p.limit || p.bytes >= MaxPageBytes || !p.fits(len(line)):
		p.full = true
	default:
		if p.page.Entries == nil {
			p.page.Entries = make([][]byte, 0, min(p.limit, DefaultLimit))
		}
		p.page.Entries = append(p.page.Entries, keep(line))
		p.page.Skipped, p.passed = p.page.Skipped+p.passed, 0
		p.bytes, p.lastAge, p.lastOffset = p.bytes+len(line), age, offset
	}
}

// readBackward reads a stretch, and if the page is not full by then, goes on at the next that has something.
func (p *pager) readBackward(ctx context.Context, segment *logfiles.Segment, age int, end int64) error {
	for end = min(end, segment.Size()); end > 0; {
		floor := end - stretchBytes
		err := segment.Backward(end, func(block logfiles.Block) bool {
			p.takeFrom(age, block)
			end = block.Offset
			return !p.full && end > floor && ctx.Err() == nil
		})
		if err != nil || p.full || ctx.Err() != nil {
			return err
		}
		if end, err = p.sieve.passOver(ctx, segment, end); err != nil {
			return err
		}
	}
	return nil
}

func (p *pager) takeFrom(age int, block logfiles.Block) {
	for _, candidate := range slices.Backward(p.sieve.sift(block)) {
		switch line, v := p.sieve.judge(candidate.Text); v {
		case unreadable:
			p.passed++
		case matched:
			if p.take(age, candidate.Offset, line, p.page.scratch.keep); p.full {
				return
			}
		case rejected:
		}
	}
}

// keptLine is a match found while reading forward.
type keptLine struct {
	offset int64
	text   []byte
	// unreadableBefore counts from the start of the file.
	unreadableBefore int
}

// readTwice serves a file that can only be read forward, in bounded memory: it keeps the last matches,
// as many as the page can use. An offset first needs a pass to count, since it runs from the end.
func (p *pager) readTwice(ctx context.Context, segment *logfiles.Segment, age int, end int64) error {
	kept, matches, unread, err := p.lastMatches(ctx, segment, end, logfiles.SegmentEnd)
	if skipped := min(p.toSkip, matches); skipped > 0 && err == nil && !p.overflows {
		if p.toSkip, kept = p.toSkip-skipped, nil; matches > skipped {
			kept, _, _, err = p.lastMatches(ctx, segment, end, int64(matches-skipped))
		}
	}
	for _, line := range slices.Backward(kept) {
		p.passed, unread = p.passed+unread-line.unreadableBefore, line.unreadableBefore
		if p.take(age, line.offset, line.text, slices.Clip); p.full {
			return err
		}
	}
	p.passed += unread
	return err
}

// lastMatches reads up to end, or up to the given number of matches, and returns the last of them.
func (p *pager) lastMatches(ctx context.Context, segment *logfiles.Segment, end, most int64) (kept []keptLine, matches, unread int, err error) {
	places, size := p.limit-len(p.page.Entries)+1, 0
	err = segment.Forward(0, end, func(block logfiles.Block) bool {
		return ctx.Err() == nil && p.sieve.each(block, func(offset int64, line []byte, v verdict) bool {
			if v == unreadable {
				unread++
				return true
			}
			var reuse []byte
			// The oldest goes only if the others fill the page and have one to spare, which shows it full.
			for len(kept) >= places || len(kept) > 2 && p.bytes+size-len(kept[0].text)-len(kept[1].text) >= MaxPageBytes {
				reuse, size = kept[0].text[:0], size-len(kept[0].text)
				kept[0], kept = keptLine{}, kept[1:]
			}
			if cap(reuse) > 2*len(line) {
				reuse = nil // or a short line would hold a long one's memory
			}
			kept = append(kept, keptLine{offset: offset, text: append(reuse, line...), unreadableBefore: unread})
			size, matches = size+len(line), matches+1
			return int64(matches) < most && p.fits(size)
		})
	})
	return kept, matches, unread, err
}

const cursorFormat = "f1 %s %d %d"

func encodeCursor(p logfiles.Position) string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, cursorFormat, p.Key, p.Repeat, p.Offset))
}

func decodeCursor(cursor string) (p logfiles.Position, err error) {
	text, err := base64.RawURLEncoding.DecodeString(cursor)
	if err == nil {
		_, err = fmt.Sscanf(string(text), cursorFormat, &p.Key, &p.Repeat, &p.Offset)
	}
	if err != nil || p.Offset < 0 || p.Repeat < 0 {
		return p, ErrBadCursor
	}
	return p, nil
}
