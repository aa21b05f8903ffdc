package query

import (
	"bytes"
	"sync"

	"ops-controller/internal/auditlog/logfiles"
)

// scratch has the memory of a usual page. Dashboards ask for one all day, which would otherwise keep the garbage collector busy.
type scratch struct {
	text       [32 << 10]byte
	used       int
	entries    [DefaultLimit][]byte
	candidates [128]logfiles.Line
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

// keep copies a line, to the heap if there is no scratch or that is full.
func (s *scratch) keep(line []byte) []byte {
	if s == nil || len(line) > len(s.text)-s.used {
		return bytes.Clone(line)
	}
	start := s.used
	s.used += copy(s.text[start:], line)
	return s.text[start:s.used:s.used]
}

// Recycle ends the life of the entries of a page whose query said so.
func (p *Page) Recycle() {
	if s := p.scratch; s != nil {
		s.used = 0
		clear(s.entries[:])
		clear(s.candidates[:])
		scratches.Put(s)
	}
	*p = Page{}
}
