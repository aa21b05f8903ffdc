package chain

import (
	"cmp"
	"slices"

	"ops-controller/internal/auditlog/record"
)

// Check checks lines one by one, wherever they are stored.
//
// A line is covered if lines link from it to the end of a signed stretch. So every place where two lines
// do not link is a break, but for the gaps between stretches, and each stretch must be there from its first line.
type Check struct {
	tally
	claim Claim
	// ahead has the stretches that are not passed yet. entered says that the first one's lines have begun.
	ahead   []Stretch
	entered bool
	anchors []Anchor

	// last ends the run of linked lines that began at runStart. Its seq is 0 before the first, and after a stated gap.
	last     Link
	lastAt   Finding
	runStart Place
	// signed says that the claim's newest line has been met, and pastHead is the line after it.
	signed   bool
	pastHead Finding

	file      string
	unchained unchained
	told      []Event
	// owed has the accepted runs that the archive must keep, and that have not been met yet.
	owed []Acceptance
}

// NewCheck starts a check.
func NewCheck(claim Claim) *Check {
	c := &Check{tally: newTally(claim.Accepted), claim: claim, ahead: claim.Stretches, anchors: slices.Clone(claim.Anchors)}
	slices.SortStableFunc(c.anchors, func(a, b Anchor) int { return cmp.Compare(a.Seq, b.Seq) })
	c.report.BeganAt, c.report.SignedSeq = claim.Began, claim.newest().Place.Seq()
	for _, anchor := range c.anchors {
		c.report.SignedSeq = max(c.report.SignedSeq, anchor.Seq)
	}
	c.owed = slices.DeleteFunc(slices.Clone(claim.Accepted), func(a Acceptance) bool { return !c.isOwed(a) })
	for _, file := range claim.Old {
		c.report.OldLines += file.Lines
	}
	return c
}

// LastSeq is the seq of the last chained line so far, or 0.
func (c *Check) LastSeq() uint64 { return c.report.LastSeq }

// Add checks the next line, which is line number of file.
func (c *Check) Add(file string, number int, line []byte) {
	if file != c.file {
		c.endChunk()
		c.settle()
		c.file = file
	}
	seq, prev := split(line)
	at, link := Finding{File: file, Line: number, Seq: seq}, Link{Seq: seq, Hash: HashOf(line)}
	if seq == 0 {
		c.addUnchained(at, line, link.Hash)
		return
	}
	c.endChunk()
	before := c.last
	if before.Seq == 0 || seq != before.Seq+1 || !before.Hash.spells(prev) {
		before = Before(line)
		c.beginRun(at, before, line)
	}
	for len(c.ahead) > 1 && c.ahead[0].Last.Place < PlaceOf(seq) {
		c.ahead, c.entered = c.ahead[1:], false // the lines link on, so a later stretch covers them
	}
	if len(c.ahead) > 0 {
		c.entered = c.entered || PlaceOf(seq) >= c.ahead[0].First
		c.passHead(at, before, link)
	}
	c.passAnchors(at, before, link)
	c.passKept(link)
	c.readOwnLine(at, line)
	c.last, c.lastAt = link, at
	c.report.Lines, c.report.LastSeq = c.report.Lines+1, seq
}

// beginRun judges a line that does not link to the one before.
func (c *Check) beginRun(at Finding, before Link, line []byte) {
	if c.report.Lines == 0 {
		c.report.FirstSeq = at.Seq
		if at.Seq == 1 && c.report.BeganAt.IsZero() {
			c.report.BeganAt, _ = record.TimeOf(line)
			c.report.OldLines = c.report.Unchained
		}
		c.endOldLines(&before)
	}
	c.closeStretchesBefore(at, PlaceOf(at.Seq))
	c.join(at, before.Mark())
	c.runStart = PlaceOf(at.Seq)
}

func (c *Check) closeStretchesBefore(at Finding, place Place) {
	for ; len(c.ahead) > 1 && c.ahead[0].Last.Place < place; c.ahead, c.entered = c.ahead[1:], false {
		end, next := c.ahead[0], c.ahead[1]
		if c.last.Mark() != end.Last && end.Last.Place >= 1 {
			c.join(at, end.Last)
		}
		if c.last = (Link{}); !end.isOptional() && next.First > 1 {
			c.Note(at.Saying(NoteDropped, "%s dropped by rotation while the archive was off", seqRange(end.Last.Place+1, next.First-1, "was", "were")))
		}
	}
}

// join says why what stands before at is not the wanted line.
func (c *Check) join(at Finding, wanted Mark) {
	found, first := c.last.Mark(), wanted.Place+1
	if len(c.ahead) > 0 {
		first = max(c.ahead[0].First, 1)
	}
	failed, loose := Break{Found: found, Wanted: wanted, From: c.runStart}, Break{Found: found, From: c.runStart}
	switch {
	case found.Place == 0:
		c.requireStart(at, first, wanted)
	case found.Place == wanted.Place:
		c.breakRun(c.lastAt.Saying(BreakEdited, "this line's hash is not the prev %.8s… of the next line (seq %d): one of the two was changed", wanted.Hash, wanted.Place+1), failed)
	case found.Place > wanted.Place:
		c.breakRun(at.Saying(BreakOutOfOrder, "seq %d follows seq %d: a line was moved or repeated, or the log was restored from a backup", wanted.Place+1, found.Place), failed)
	case len(c.ahead) > 0 && !c.entered && (slices.ContainsFunc(c.accepted[loose.Wanted], c.closesRun(loose)) || !c.isAccepted(failed)):
		c.breakRun(c.lastAt.Saying(BreakInserted, "%s linked to nothing that is signed: made up, or left from lines that were let go",
			seqRange(c.runStart, found.Place, "is", "are")), loose)
		c.requireStart(at, first, wanted)
	default:
		c.breakRun(at.Saying(BreakMissing, missingText, seqRange(found.Place+1, wanted.Place, "is", "are")), failed)
	}
}

const missingText = "%s missing before this line: removed, moved, or in an archive that was not named"

// requireStart is join where no line stands before, and the required ones begin at first.
func (c *Check) requireStart(at Finding, first Place, wanted Mark) {
	if wanted.Place >= first {
		c.breakAtEdge(at.Saying(BreakMissing, missingText, seqRange(first, wanted.Place, "is", "are")), Break{Wanted: wanted})
	}
}

// breakAtEdge records a break at the start of a stretch. It stays accepted when retention has taken the line before it.
func (c *Check) breakAtEdge(finding Finding, b Break) {
	wasLetGo := func(place Place) bool { return place > 0 && place < c.claim.newest().Place && !c.claim.requires(place) }
	c.breakWhere(finding, b, func(a Acceptance) bool { return a.Found == b.Found || wasLetGo(a.Found.Place) })
}

func (c *Check) passHead(at Finding, before, link Link) {
	newest := c.claim.newest()
	if c.signed = c.signed || before.Mark() == newest; c.signed && c.pastHead.File == "" && PlaceOf(link.Seq) > newest.Place {
		c.pastHead = at
	}
	c.signed = c.signed || link.Mark() == newest
}

func (c *Check) passAnchors(at Finding, before, link Link) {
	for ; len(c.anchors) > 0 && c.anchors[0].Seq <= link.Seq; c.anchors = c.anchors[1:] {
		switch anchor := c.anchors[0]; {
		case anchor.Seq == 0, anchor.Link == link, anchor.Link == before:
		case anchor.Seq+1 >= link.Seq:
			c.Break(at.Saying(BreakHeadMismatch, mismatchText, anchor.Seq, anchor.Source), Break{Found: link.Mark(), Wanted: anchor.Mark()})
		default:
			c.Note(at.Saying(NoteNotCovered, "%s signs seq %d, which is not in the log, so it proves nothing", anchor.Source, anchor.Seq))
		}
	}
}

const (
	mismatchText = "seq %d is not the line that %s signed: it was edited, or the chain was rewritten"
	shortText    = "the log ends at seq %d, but %s signs seq %d: lines were removed from the end, or the log was rolled back"
)

// Finish reports what the check found.
func (c *Check) Finish() Report {
	c.endChunk()
	c.settle() // what follows may later be met in another file, so it goes into no bundle
	end := c.lastAt
	if c.report.Lines == 0 {
		end = cmp.Or(c.unchained.lastAt, Finding{File: c.claim.Source})
	}
	if len(c.ahead) > 0 {
		c.requireEnd(end)
	}
	for _, anchor := range c.anchors {
		if end.Seq = anchor.Seq; anchor.Seq > c.report.LastSeq {
			c.Break(end.Saying(BreakShortOfHead, shortText, c.report.LastSeq, anchor.Source, anchor.Seq), Break{Found: c.last.Mark(), Wanted: anchor.Mark()})
		}
	}
	if c.report.Lines == 0 {
		c.endOldLines(nil)
	}
	c.tellUntold()
	c.requireKept()
	c.settle()
	for _, unused := range c.accepted {
		if len(c.claim.Unchecked) == 0 {
			c.report.Open.Stale = append(c.report.Open.Stale, unused...)
		}
	}
	c.report.OK, c.report.Digest = c.report.Breaks == 0, c.report.Open.Digest()
	return c.report
}

// requireEnd holds the end of the history to the head.
func (c *Check) requireEnd(at Finding) {
	newest := c.claim.newest()
	at.Seq = newest.Place.Seq()
	c.closeStretchesBefore(at, newest.Place+1)
	found := c.last.Mark()
	failed := Break{Found: found, Wanted: newest, From: c.runStart}
	switch hasTail := c.pastHead.File != "" && found.Place > newest.Place; {
	case hasTail && c.claim.Stopped:
		c.breakRun(c.pastHead.Saying(BreakAfterStop, "this line was added after the controller stopped at seq %d", newest.Place), failed)
	case hasTail && c.claim.Unwritten > 0 && found.Place >= c.claim.Unwritten:
		c.breakRun(c.pastHead.Saying(BreakInserted, "the controller has written no line after seq %d", c.claim.Unwritten-1), failed)
	case hasTail:
		c.Note(c.pastHead.Saying(NoteUnsigned, "%s past the signed head: written just now or just before a crash, or added by someone else",
			seqRange(newest.Place+1, found.Place, "is", "are")))
	case found == newest, found.Place == 0 && newest.Place < max(c.ahead[0].First, 1):
	case found.Place < newest.Place:
		c.breakRun(at.Saying(BreakShortOfHead, shortText, c.report.LastSeq, c.claim.Source, newest.Place), failed)
	default:
		c.breakRun(at.Saying(BreakHeadMismatch, mismatchText, newest.Place, c.claim.Source), failed)
	}
}
