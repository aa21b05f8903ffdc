package chain

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"fmt"
	"math"
	"slices"

	"ops-controller/internal/auditlog/record"
)

// maxFindings bounds a report on a log that is damaged all through.
const maxFindings = 100

// Anchor is a signed link that the chain must pass through.
type Anchor struct {
	Link
	// Source names where the head was kept.
	Source string
}

// Check checks lines one by one, wherever they are stored.
type Check struct {
	// From is the seq up to which breaks have been looked into, and become notes.
	From uint64
	// Oldest returns the seq from which on no line may be missing.
	Oldest func() uint64

	report Report
	// anchors are in order of seq. Those passed are removed.
	anchors []Anchor
	// limit is the last seq there may be, after a clean stop.
	limit uint64

	last     Link
	lastAt   Finding
	hasLast  bool
	stranger bool // a line outside the chain came after last
}

var repairOpening = []byte(`,"action":"` + record.ActionRepair + `"`)

// NewCheck starts a check against anchors.
func NewCheck(anchors ...Anchor) *Check {
	slices.SortStableFunc(anchors, func(a, b Anchor) int { return cmp.Compare(a.Seq, b.Seq) })
	check := &Check{
		Oldest:  func() uint64 { return 1 },
		report:  Report{Findings: []Finding{}, Notes: []Finding{}},
		anchors: anchors,
		limit:   math.MaxUint64,
	}
	if len(anchors) > 0 {
		check.report.SignedSeq = anchors[len(anchors)-1].Seq
	}
	return check
}

// Lines counts the chained lines so far.
func (c *Check) Lines() int { return c.report.Lines }

// LastSeq is the seq of the last line so far.
func (c *Check) LastSeq() uint64 { return c.last.Seq }

// EndAt says that the writer stopped cleanly at seq, so that no line may follow.
func (c *Check) EndAt(seq uint64) { c.limit = seq }

// Break records a break. at.Seq says where it is for From, and 0 means that From does not excuse it.
func (c *Check) Break(at Finding, cause, format string, args ...any) {
	if at.Seq != 0 && at.Seq <= c.From {
		c.Note(at, cause, format, args...)
		return
	}
	c.report.Breaks++
	c.report.Findings = addFinding(c.report.Findings, at, cause, format, args...)
}

// Note records a remark.
func (c *Check) Note(at Finding, cause, format string, args ...any) {
	c.report.Notes = addFinding(c.report.Notes, at, cause, format, args...)
}

func addFinding(findings []Finding, at Finding, cause, format string, args ...any) []Finding {
	if len(findings) == maxFindings {
		return findings
	}
	at.Cause, at.Detail = cause, fmt.Sprintf(format, args...)
	return append(findings, at)
}

// Add checks the next line, which is line number of file.
func (c *Check) Add(file string, number int, line []byte) {
	seq, prev := split(line)
	at, link := Finding{File: file, Line: number, Seq: seq}, Link{Seq: seq, Hash: sha256.Sum256(line)}
	switch {
	case seq == 0 && c.report.Lines > 0:
		at.Seq, c.stranger = c.last.Seq+1, true
		c.Break(at, BreakInserted, "this line is not part of the chain: it was inserted, edited or torn")
		return
	case seq == 0:
		c.report.Unchained++
	default:
		if seq != c.last.Seq+1 || !c.last.Hash.spells(prev) {
			c.explain(at, prev)
		}
		if c.report.Lines++; c.report.Lines == 1 {
			c.report.FirstSeq = seq
		}
		c.passAnchors(at, link, prev)
		if len(line) > bodyOffset && bytes.HasPrefix(line[bodyOffset:], repairOpening) {
			c.noteRepair(at, line)
		}
	}
	c.last, c.lastAt, c.hasLast, c.stranger = link, at, true, false
}

// explain names why the line at does not follow the last one.
func (c *Check) explain(at Finding, prev []byte) {
	expected := c.last.Seq + 1
	switch {
	case at.Seq == expected && !c.hasLast:
		// Old lines came before the first one, and have been rotated away.
	case at.Seq == 1 && expected == 1 && new(Hash).spells(prev):
		inserted := c.lastAt
		inserted.Seq = 1
		c.Break(inserted, BreakInserted, "this line stands before seq 1, which had none before it")
	case at.Seq == expected:
		edited := c.lastAt
		edited.Seq = max(edited.Seq, 1)
		c.Break(edited, BreakEdited, "this line's hash is not the prev %.8s… of the next line (seq %d): one of the two was changed", prev, at.Seq)
	case at.Seq < expected:
		c.Break(at, BreakOutOfOrder, "seq %d follows seq %d: a line was moved or repeated, or the log was restored from a backup", at.Seq, c.last.Seq)
	case c.stranger && at.Seq == expected+1:
		// The line in between is reported already.
	case c.report.Lines == 0 && c.report.Unchained > 0:
		c.Break(at, BreakInserted, "%d lines outside the chain stand before seq %d, where only seq 1 may follow old lines", c.report.Unchained, at.Seq)
	case at.Seq > c.Oldest():
		c.Break(at, BreakMissing, "seq %s before this line: removed, moved, or in an archive that was not named", missingRange(max(expected, c.Oldest()), at.Seq-1))
	}
}

func missingRange(first, last uint64) string {
	if first >= last {
		return fmt.Sprintf("%d is missing", last)
	}
	return fmt.Sprintf("%d to %d are missing", first, last)
}

func (c *Check) passAnchors(at Finding, link Link, prev []byte) {
	for ; len(c.anchors) > 0 && c.anchors[0].Seq <= link.Seq; c.anchors = c.anchors[1:] {
		switch anchor := c.anchors[0]; {
		case anchor.Seq == 0, anchor.Link == link, anchor.Seq+1 == link.Seq && anchor.Hash.spells(prev):
		case anchor.Seq+1 >= link.Seq:
			c.Break(at, BreakHeadMismatch, "seq %d is not the line that %s signed: it was edited, or the chain was rewritten", anchor.Seq, anchor.Source)
		default:
			c.Note(at, "head_not_covered", "%s signs seq %d, which is not in the log, so it proves nothing", anchor.Source, anchor.Seq)
		}
	}
	if link.Seq > c.limit {
		c.Break(at, BreakAfterStop, "this line was added after the controller stopped at seq %d", c.limit)
		c.limit = math.MaxUint64
	}
}

// noteRepair shows the controller's own repair lines, which explain the breaks near them.
func (c *Check) noteRepair(at Finding, line []byte) {
	entry := record.Parse(line)
	if entry.Get("reported").Bool() {
		return
	}
	if cause := entry.Get("metadata.cause").Str; cause == record.CauseHeadMissing || cause == record.CauseHeadInvalid {
		c.Break(at, BreakUnvouched, "%s", entry.Get("detail").Str)
	} else {
		c.Note(at, record.ActionRepair, "%s", entry.Get("detail").Str)
	}
}

// Finish reports what the check found.
func (c *Check) Finish() Report {
	for _, anchor := range c.anchors {
		if anchor.Seq > c.last.Seq {
			at := Finding{File: anchor.Source, Seq: anchor.Seq}
			if c.hasLast {
				at.File, at.Line = c.lastAt.File, c.lastAt.Line
			}
			c.Break(at, BreakShortOfHead, "the log ends at seq %d, but %s signs seq %d: lines were removed from the end, or the log was rolled back",
				c.last.Seq, anchor.Source, anchor.Seq)
		}
	}
	c.report.LastSeq, c.report.OK = c.last.Seq, c.report.Breaks == 0
	return c.report
}
