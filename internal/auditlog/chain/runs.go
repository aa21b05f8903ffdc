package chain

import (
	"fmt"
	"slices"
)

// How an acknowledgement binds a run of linked lines, and not only the break at its end.

// breakRun records a break at the end of a run.
func (c *Check) breakRun(finding Finding, b Break) { c.breakWhere(finding, b, c.closesRun(b)) }

// closesRun holds only if no line has been put in front of the run since it was accepted,
// but for the central history, which keeps what the host had let go by then.
func (c *Check) closesRun(b Break) func(Acceptance) bool {
	return func(a Acceptance) bool {
		return a.Found == b.Found && (b.From >= a.From || len(c.ahead) == 0) && (!b.isLoose() || !c.isOwed(a) || b.From <= max(a.From, c.claim.Expired+1))
	}
}

func (c *Check) isOwed(a Acceptance) bool {
	return a.Kept && c.claim.WithArchive && a.Found.Place > c.claim.Expired && (a.isLoose() || c.claim.requires(a.Wanted.Place+1))
}

// passKept notes an accepted run that is still there, though it may now link on: two equal files are archived as one.
func (c *Check) passKept(link Link) {
	if len(c.owed) > 0 {
		c.owed = slices.DeleteFunc(c.owed, func(a Acceptance) bool { return a.Found == link.Mark() && c.runStart <= a.From })
	}
}

// requireKept misses the runs that were accepted into the archive.
func (c *Check) requireKept() {
	for _, a := range c.owed {
		if slices.Contains(c.accepted[a.Wanted], a) {
			c.Break(Finding{File: c.claim.Source, Seq: a.Found.Place.Seq()}.Saying(BreakMissing, "%s no longer in the archive as acknowledged by seq %d",
				seqRange(a.From, a.Found.Place, "is", "are"), a.Seq), BreakOver(BreakMissing, fmt.Append(nil, a)))
		}
	}
}
