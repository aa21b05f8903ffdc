package chain

import (
	"fmt"
	"slices"

	"ops-controller/internal/auditlog/record"
)

// Event is something that a start-up found or did. The head has it before its line is written,
// and for as long as any line that it bears on is kept.
type Event struct {
	Cause string
	// After is the newest seq at the time.
	After uint64
	Count uint64
}

// CauseAdopted is the event of Count lines that a crash had left past the signed head. It has no line.
const CauseAdopted = "adopted"

const (
	afterSeqKey = "after_seq"
	// maxAdoptions bounds the head of a controller that crashes again and again.
	maxAdoptions = 8
)

// doubts has the events after which nothing vouches for the lines before. They are breaks.
var doubts = map[string]string{
	record.CauseHeadMissing: "audit.head was missing, though a chain had begun here",
	record.CauseHeadInvalid: "audit.head was damaged or signed with another key",
	record.CauseDiverged:    "the archive is ahead of the data folder, and no signed head ties the two together",
}

func (e Event) isDoubt() bool { return doubts[e.Cause] != "" }

// isOpen reports whether an event is a break that nobody has acknowledged.
func (h Head) isOpen(e Event) bool {
	return e.isDoubt() && !slices.ContainsFunc(h.Accepted, func(a Acceptance) bool { return a.Break == e.asBreak() })
}

func (e Event) asBreak() Break {
	return BreakOver(BreakUnvouched, fmt.Append(nil, e.Cause, " ", e.After))
}

func (e Event) detail() string {
	switch e.Cause {
	case CauseAdopted:
		return fmt.Sprintf("%s past the signed head after a crash; linked, but signed only at the next start", seqRange(PlaceOf(e.After)+1, PlaceOf(e.After+e.Count), "was", "were"))
	case record.CauseRestored:
		return fmt.Sprintf("the data folder was restored beside a newer archive; the chain goes on after seq %d, and later lines that the archive had yet to take are lost", e.After)
	case record.ActionKeyChange:
		return fmt.Sprintf("the signing key was handed over after seq %d", e.After)
	}
	return fmt.Sprintf("%s, so nothing vouches for the lines up to seq %d", doubts[e.Cause], e.After)
}

// With adds an event. Of too many adoptions, the two oldest become one that spans both.
func (h Head) With(event Event) Head {
	if slices.Contains(h.Events, event) {
		return h
	}
	h.Events = append(slices.Clone(h.Events), event)
	var adoptions []int
	for i, e := range h.Events {
		if e.Cause == CauseAdopted {
			adoptions = append(adoptions, i)
		}
	}
	if len(adoptions) > maxAdoptions {
		first, second := &h.Events[adoptions[0]], h.Events[adoptions[1]]
		first.Count = second.After + second.Count - first.After
		h.Events = slices.Delete(h.Events, adoptions[1], adoptions[1]+1)
	}
	return h
}

// OwedLines returns the lines of the events that no line has followed yet. log is the log's file name.
func (h Head) OwedLines(log string) (lines []record.Entry) {
	for _, e := range h.Events {
		switch {
		case e.After != h.Newest.Seq, e.Cause == CauseAdopted:
		case e.Cause == record.ActionKeyChange && len(h.Handovers) > 0:
			lines = append(lines, h.Handovers[len(h.Handovers)-1].entry(log))
		default:
			lines = append(lines, record.Repair(log, e.Cause, e.detail(), record.Number(afterSeqKey, e.After)))
		}
	}
	return lines
}
