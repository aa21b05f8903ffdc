package chain

import (
	"fmt"
	"slices"
)

// Break names a break by its bytes, so that an acknowledgement holds for nothing else.
//
// Where two lines do not link, Found is the line before and Wanted is what the next one, or a head, says should
// be there. As each hash covers the run of lines that leads to it, the breaks of a history together bind all of it.
// Any other break has the digest of what is wrong in Wanted.
type Break struct{ Found, Wanted Mark }

// BreakOver names a break that is no failed link, by all that describes it.
func BreakOver(cause string, subject []byte) Break {
	return Break{Wanted: Mark{Hash: fold(HashOf([]byte(cause)), HashOf(subject))}}
}

func (b Break) hash() Hash { return HashOf(fmt.Append(nil, b)) }

// Acceptance is a break that an admin has closed with the line Seq.
type Acceptance struct {
	Seq uint64
	Break
}

// Open is the breaks of a report that are not closed.
type Open struct {
	Breaks []Break
	// Loose has the runs of lines that no head covers. Once accepted, the archive must keep them.
	Loose []Stretch
	// Stale has the acceptances whose breaks are no longer there. The next one ends them, or they would excuse a way back.
	Stale []Acceptance
}

// And adds the breaks of another copy of the same history, but for those that both have.
func (o Open) And(other Open) Open {
	own := o.Breaks
	for _, b := range other.Breaks {
		if !slices.Contains(own, b) {
			o.Breaks = append(slices.Clip(o.Breaks), b)
		}
	}
	return o
}

// Digest names all the breaks, in whatever order they were found. It is empty for none.
func (o Open) Digest() string {
	if len(o.Breaks) == 0 {
		return ""
	}
	var hashes []string
	for _, b := range o.Breaks {
		hashes = append(hashes, b.hash().String())
	}
	slices.Sort(hashes)
	return HashOf(fmt.Append(nil, hashes)).String()
}

// Accept closes breaks with the line seq.
func (h Head) Accept(open Open, seq uint64) Head {
	h.Accepted = slices.Clone(h.Accepted)
	for _, stale := range open.Stale {
		if i := slices.Index(h.Accepted, stale); i >= 0 {
			h.Accepted = slices.Delete(h.Accepted, i, i+1)
		}
	}
	for _, b := range open.Breaks {
		h.Accepted = append(h.Accepted, Acceptance{Seq: seq, Break: b})
	}
	for _, run := range open.Loose {
		if h.Archiving {
			h = h.withStretch(run)
		}
	}
	return h
}
