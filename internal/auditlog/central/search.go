package central

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/safetext"
)

// place is a row's rank in the fleet's history.
type place struct {
	sortAt   time.Time
	host     string
	position int64
}

const cursorFormat = "c1 %d %q %d"

func (p place) cursor() string {
	return base64.RawURLEncoding.EncodeToString(fmt.Appendf(nil, cursorFormat, p.sortAt.UnixMicro(), p.host, p.position))
}

func parseCursor(cursor string) (*place, error) {
	var p place
	var micros int64
	text, _ := base64.RawURLEncoding.DecodeString(cursor)
	if _, err := fmt.Sscanf(string(text), cursorFormat, &micros, &p.host, &p.position); err != nil {
		return nil, query.ErrBadCursor
	}
	p.sortAt, p.host = time.UnixMicro(micros), storable(p.host)
	return &p, nil
}

// selection is a filter in SQL. It may select more than the filter does, unless it is exact.
// Callers' values only ever become arguments.
type selection struct {
	where string
	args  []any
	exact bool
}

func (s *selection) arg(value any) string {
	s.args = append(s.args, value)
	return "$" + strconv.Itoa(len(s.args))
}

// anyOf spells the values out, so that one value is an equality, whose index gives the order too.
func (s *selection) anyOf(values []string) string {
	var list []string
	for _, value := range values {
		list, s.exact = append(list, s.arg(storable(value))), s.exact && isStoredExactly(value)
	}
	return strings.Join(list, ", ")
}

func selectionFor(f query.Filter) selection {
	s := selection{where: "isfinite(sort_at)", exact: f.Text == "" && f.Reported == nil && f.Observed == nil && f.Within == nil}
	for _, term := range f.Terms {
		values := s.anyOf(term.Values)
		condition := pgx.Identifier{term.Field}.Sanitize() + " IN (" + values + ")"
		if term.Field == "resource" {
			condition = "(" + condition + " OR pulled && ARRAY[" + values + "])"
		}
		if len(term.OrObserved) > 0 {
			condition, s.exact = "("+condition+" OR actor = "+s.arg(record.ActorDocker)+")", false
		}
		s.where += " AND " + condition
	}
	if len(f.Hosts) > 0 {
		s.where += " AND host IN (" + s.anyOf(f.Hosts) + ")"
	}
	// The column holds microseconds, so a bound between two rounds up.
	ceiling := func(at time.Time) time.Time { return at.Add(time.Microsecond - 1).Truncate(time.Microsecond) }
	if !f.Since.IsZero() {
		s.where += " AND ts >= " + s.arg(ceiling(f.Since))
	}
	if !f.Until.IsZero() {
		s.where += " AND ts < " + s.arg(ceiling(f.Until))
	}
	if f.Text != "" {
		// In this encoding, a line with an escape or a letter beyond ASCII has a backslash. Those are judged here.
		const text = `encode(line, 'escape') COLLATE "C"`
		s.where += " AND (strpos(" + text + ", chr(92)) > 0"
		if folded := query.Fold(f.Text); !strings.ContainsFunc(folded, func(r rune) bool { return r == 0 || r >= utf8.RuneSelf }) {
			s.where += " OR strpos(lower(" + text + "), " + s.arg(folded) + ") > 0"
		}
		s.where += ")"
	}
	return s
}

// walk visits the matches beyond a place, if one is given, until visit returns false. It fetches them in rounds
// of at first the given size, so that a slow reader holds no connection. It counts the unreadable rows passed.
func (db *DB) walk(ctx context.Context, f query.Filter, from *place, newestFirst bool, size int, visit func(p place, line []byte, skipped int) bool) (skipped int, err error) {
	if err := db.prepare(ctx, db.pool); err != nil {
		return 0, unavailable(err)
	}
	for {
		found, more, err := db.fetch(ctx, selectionFor(f), from, newestFirst, size)
		if err != nil {
			return skipped, unavailable(err)
		}
		for i := range found {
			from = &found[i].place
			line := record.Unpad(found[i].line)
			if !record.IsObject(line) {
				skipped++
			} else if f.Matches(line) && !visit(*from, withHost(line, from.host), skipped) {
				return skipped, nil
			}
		}
		if !more {
			return skipped, nil
		}
		size = min(2*len(found), maxBatchRows)
	}
}

// roundBytes ends a round of large rows early.
const roundBytes = 512 << 10

// SearchBytes is the memory of one search beside its results.
const SearchBytes = 3 * roundBytes

type placedLine struct {
	place
	line []byte
}

func (db *DB) fetch(ctx context.Context, s selection, from *place, newestFirst bool, size int) (found []placedLine, more bool, err error) {
	beyond, order := ">", "sort_at, host, position"
	if newestFirst {
		beyond, order = "<", "sort_at DESC, host DESC, position DESC"
	}
	if from != nil {
		s.where += fmt.Sprintf(" AND (sort_at, host, position) %s (%s, %s, %s)", beyond, s.arg(from.sortAt), s.arg(from.host), s.arg(from.position))
	}
	statement := fmt.Sprintf("SELECT sort_at, host, position, line FROM audit_lines WHERE %s ORDER BY %s LIMIT %s", s.where, order, s.arg(size))
	rows, _ := db.pool.Query(ctx, statement, s.args...)
	defer rows.Close()
	volume := 0
	for volume < roundBytes && rows.Next() {
		var one placedLine
		if err := rows.Scan(&one.sortAt, &one.host, &one.position, &one.line); err != nil {
			return nil, false, err
		}
		found, volume = append(found, one), volume+len(one.line)
	}
	return found, len(found) == size || volume >= roundBytes, rows.Err()
}

// withHost adds "host" as the last member, where it prevails over any that a foreign line has.
func withHost(line []byte, host string) []byte {
	members, separator := line[:len(line)-1], ","
	if len(bytes.TrimSpace(members[1:])) == 0 {
		separator = ""
	}
	return append(safetext.AppendJSON(slices.Concat(members, []byte(separator+`"host":`)), host), '}')
}

// Page implements query.Source.
func (db *DB) Page(ctx context.Context, q query.Query) (page query.Page, err error) {
	var from *place
	if q.Cursor != "" {
		if from, err = parseCursor(q.Cursor); err != nil {
			return page, err
		}
	}
	var last place
	toSkip, volume, overflows := q.Offset, 0, false
	skipped, err := db.walk(ctx, q.Filter, from, true, min(q.Offset+q.Limit+1, maxBatchRows), func(p place, line []byte, skipped int) bool {
		switch {
		case toSkip > 0:
			toSkip--
		case len(page.Entries) == q.Limit || volume >= query.MaxPageBytes:
			page.NextCursor = last.cursor()
			return false
		case q.Room > 0 && volume+len(line) > q.Room:
			overflows = true
			return false
		default:
			page.Entries, page.Skipped, last, volume = append(page.Entries, line), skipped, p, volume+len(line)
		}
		return true
	})
	if overflows {
		return query.Page{}, query.ErrNoRoom
	}
	if page.NextCursor == "" {
		page.Skipped = skipped
	}
	if err == nil && q.Count {
		page.Total, err = db.count(ctx, q.Filter)
	}
	if q.Ascending {
		slices.Reverse(page.Entries)
	}
	return page, err
}

func (db *DB) count(ctx context.Context, f query.Filter) (total int, err error) {
	if s := selectionFor(f); s.exact {
		err := db.pool.QueryRow(ctx, "SELECT count(*) FROM audit_lines WHERE readable AND "+s.where, s.args...).Scan(&total)
		return total, unavailable(err)
	}
	_, err = db.Each(ctx, f, func([]byte) error {
		total++
		return nil
	})
	return total, err
}

// Each implements query.Source.
func (db *DB) Each(ctx context.Context, f query.Filter, visit func([]byte) error) (skipped int, err error) {
	var visitErr error
	skipped, err = db.walk(ctx, f, nil, false, maxBatchRows, func(_ place, line []byte, _ int) bool {
		visitErr = visit(line)
		return visitErr == nil
	})
	return skipped, errors.Join(err, visitErr)
}
