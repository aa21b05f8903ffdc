package chain

import (
	"fmt"
	"slices"
)

// Break names a break by its bytes, so that an acknowledgement holds for nothing else.
//
// Where two lines do not link, Found is the line before and Wanted is what the next one, or a head, says should
// be there. Found's hash covers the run of lines that leads to it, and From is where that run begins, so the breaks
// of a history together bind all of it. A run that leads to nothing signed has no Wanted.
// Any other break has only the digest of what is wrong, in Wanted.
type Break struct {
	Found, Wanted Mark
	From          Place
}

// BreakOver names a break that is no failed link, by all that describes it.
func BreakOver(cause string, subject []byte) Break {
	return Break{Wanted: Mark{Hash: fold(HashOf([]byte(cause)), HashOf(subject))}}
}

// Is reports whether two breaks are the same, though retention may have shortened the run before one.
func (b Break) Is(other Break) bool { return b.Found == other.Found && b.Wanted == other.Wanted }

func (b Break) isLoose() bool { return b.Wanted == Mark{} }

// leadsNowhere holds for a run that could be taken out without leaving a gap: a loose one, or one that is out of order.
func (b Break) leadsNowhere() bool {
	return b.isLoose() || b.From > 0 && b.Found.Place > b.Wanted.Place
}

func (b Break) hash() Hash { return HashOf(fmt.Append(nil, b)) }

// Acceptance is a break that an admin has closed with the line Seq.
type Acceptance struct {
	Seq uint64
	Break
	// Kept says that the break is a run which leads to nothing signed, and that the archive must keep it from now on.
	Kept bool
}

// Open is the breaks of a report that are not closed.
type Open struct {
	Breaks []Break
	// Stale has the acceptances whose breaks are no longer there. They must end, or they would excuse a way back.
	Stale []Acceptance
}

// And adds the breaks of another copy of the same history, but for those that both have.
func (o Open) And(other Open) Open {
	own := o.Breaks
	for _, b := range other.Breaks {
		if !slices.ContainsFunc(own, b.Is) {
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

// Accept closes breaks with the line seq, and ends the stale acceptances.
func (h Head) Accept(open Open, seq uint64) Head {
	h.Accepted = slices.Clone(h.Accepted)
	for _, stale := range open.Stale {
		if i := slices.Index(h.Accepted, stale); i >= 0 {
			h.Accepted = slices.Delete(h.Accepted, i, i+1)
		}
	}
	for _, b := range open.Breaks {
		h.Accepted = append(h.Accepted, Acceptance{Seq: seq, Break: b, Kept: h.Archiving && b.leadsNowhere()})
	}
	return h
}
