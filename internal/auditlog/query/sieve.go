package query

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

// verdict is what became of one line.
type verdict int

const (
	rejected verdict = iota
	matched
	unreadable
)

// sieve rejects most lines on their bytes, so that few are parsed. It never rejects a match:
// a line that could spell a value in another way, with an escape, is always parsed.
type sieve struct {
	filter Filter
	// A line is a candidate only where one of these finds something. None means that every line is.
	searches []func(data []byte) int
	next     []int
	// since and until are in the form of a written ts, which sorts as text.
	since, until string
	// text is the filter's, folded, if that is plain ASCII.
	text    []byte
	lowered []byte

	candidates []logfiles.Line
}

func newSieve(filter Filter) *sieve {
	s := &sieve{filter: filter}
	if len(filter.Terms) > 0 {
		// The longest values are the likeliest to be rare.
		s.searchFor(slices.MaxFunc(filter.Terms, func(a, b Term) int { return shortest(a.Values) - shortest(b.Values) }))
	}
	if !filter.Since.IsZero() {
		s.since = filter.Since.UTC().Format(record.TimeLayout)
	}
	if !filter.Until.IsZero() {
		s.until = filter.Until.Add(time.Millisecond).UTC().Format(record.TimeLayout)
	}
	if text := Fold(filter.Text); text != "" && isASCII([]byte(text)) {
		s.text = []byte(text)
	}
	if s.searches == nil && len(s.text) > gramLength {
		s.searches = []func([]byte) int{newFoldedFinder(string(s.text)).index, func(data []byte) int { return bytes.IndexByte(data, '\\') }, indexBeyondASCII}
		s.next = make([]int, len(s.searches))
	}
	return s
}

// fork returns a sieve for another goroutine, which shares the tables of this one's searches.
func (s *sieve) fork() *sieve {
	other := *s
	other.next, other.lowered, other.candidates = make([]int, len(s.next)), nil, nil
	return &other
}

func shortest(values []string) int {
	return len(slices.MinFunc(values, func(a, b string) int { return len(a) - len(b) }))
}

func (s *sieve) searchFor(term Term) {
	// Past this many values, searching for each costs more than parsing.
	const maxSearches = 16
	if len(term.Values) > maxSearches {
		return
	}
	escapes := indexOfRespelling
	for _, value := range term.Values {
		if strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r == '"' || r == '\\' }) {
			escapes = func(data []byte) int { return bytes.IndexByte(data, '\\') }
			continue
		}
		if term.Field != "resource" { // which may be one member of a list
			value = `"` + value + `"`
		}
		s.searches = append(s.searches, newFinder(value).index)
	}
	if len(term.OrObserved) > 0 {
		s.searches = append(s.searches, newFinder(`"observed"`).index)
	}
	s.searches = append(s.searches, escapes)
	s.next = make([]int, len(s.searches))
}

// indexOfRespelling finds the two escapes that can stand for an ordinary character.
func indexOfRespelling(data []byte) int {
	for at := 0; ; at++ {
		found := bytes.IndexByte(data[at:], '\\')
		if at += found; found < 0 || at+1 == len(data) {
			return -1
		}
		if data[at+1] == 'u' || data[at+1] == '/' {
			return at
		}
	}
}

// sift returns the block's lines that judge must look at: possible matches, and those plainly not JSON objects.
// The result is valid until the next call.
func (s *sieve) sift(block logfiles.Block) []logfiles.Line {
	const usualLineBytes = 256
	if s.candidates = s.candidates[:0]; s.searches == nil {
		s.candidates = slices.Grow(s.candidates, min(len(block.Data)/usualLineBytes, 1<<10))
	}
	if block.Data == nil {
		return append(s.candidates, logfiles.Line{Offset: block.Offset})
	}
	for i := range s.next {
		s.next[i] = -1
	}
	nearest := -1
	for line := range block.Lines() {
		if nearest < int(line.Offset-block.Offset) && s.searches != nil {
			nearest = s.nearestFind(block.Data, int(line.Offset-block.Offset))
		}
		braced := len(line.Text) > 1 && line.Text[0] == '{' && line.Text[len(line.Text)-1] == '}'
		if braced && nearest < int(line.End-block.Offset) || !braced && !line.IsBlank() {
			s.candidates = append(s.candidates, line)
		}
	}
	return s.candidates
}

// nearestFind returns the first place from start on where a search finds something.
func (s *sieve) nearestFind(data []byte, start int) int {
	for i, search := range s.searches {
		if s.next[i] >= start {
			continue
		}
		s.next[i] = len(data)
		if found := search(data[start:]); found >= 0 {
			s.next[i] = start + found
		}
	}
	return slices.Min(s.next)
}

// judge decides on a line, and returns it without padding.
func (s *sieve) judge(line []byte) ([]byte, verdict) {
	line = record.Unpad(line)
	if len(line) > 1 && line[len(line)-1] == '}' && line[0] == '{' && (s.outOfRange(line) || s.lacksText(line)) {
		return nil, rejected
	}
	if !record.IsObject(line) {
		return nil, unreadable
	}
	if !s.filter.Matches(line) {
		return nil, rejected
	}
	return line, matched
}

func (s *sieve) outOfRange(line []byte) bool {
	const opening = `{"ts":"`
	const end = len(opening) + len(record.TimeLayout)
	if len(line) <= end || string(line[:len(opening)]) != opening || string(line[end-1:end+1]) != `Z"` || line[end-5] != '.' {
		return false
	}
	stamp := line[len(opening):end]
	return stamp[len(time.DateOnly)] == 'T' && (string(stamp) < s.since || s.until != "" && string(stamp) >= s.until)
}

func (s *sieve) lacksText(line []byte) bool {
	if s.text == nil || bytes.IndexByte(line, '\\') >= 0 {
		return false
	}
	s.lowered = append(s.lowered[:0], line...)
	for i, b := range s.lowered {
		if b >= utf8.RuneSelf {
			return false // some such letters fold to ASCII
		}
		if b-'A' <= 'Z'-'A' {
			s.lowered[i] = b + 'a' - 'A'
		}
	}
	return !bytes.Contains(s.lowered, s.text)
}

func isASCII(text []byte) bool { return indexBeyondASCII(text) < 0 }

func indexBeyondASCII(data []byte) int {
	const highBits, step = 0x8080808080808080, 32
	word, at := binary.LittleEndian.Uint64, 0
	for ; at+step <= len(data); at += step {
		if part := data[at : at+step]; (word(part)|word(part[8:])|word(part[16:])|word(part[24:]))&highBits != 0 {
			break
		}
	}
	for ; at < len(data); at++ {
		if data[at] >= utf8.RuneSelf {
			return at
		}
	}
	return -1
}

// each judges a block's lines in order, and passes those not rejected to visit until it returns false.
func (s *sieve) each(block logfiles.Block, visit func(offset int64, line []byte, v verdict) bool) bool {
	for _, candidate := range s.sift(block) {
		if line, v := s.judge(candidate.Text); v != rejected && !visit(candidate.Offset, line, v) {
			return false
		}
	}
	return true
}
