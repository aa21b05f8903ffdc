package chain

import (
	"fmt"
	"strings"
	"time"
)

// The values of Finding.Cause for breaks.
const (
	BreakEdited       = "edited"
	BreakInserted     = "inserted"
	BreakMissing      = "missing"
	BreakOutOfOrder   = "out_of_order"
	BreakUnreadable   = "unreadable"
	BreakShortOfHead  = "short_of_head"
	BreakHeadMismatch = "head_mismatch"
	BreakAfterStop    = "after_stop"
	BreakNoHead       = "head_missing"
	BreakBadHead      = "head_invalid"
	BreakUnvouched    = "unvouched"
	BreakSharedName   = "host_name_shared"
)

// The values of Finding.Cause that only notes have, beside the actions of the controller's own lines.
const (
	NoteUnsigned   = "unsigned"
	NoteDropped    = "dropped"
	NoteArchiveOff = "archive_off"
	NoteNotCovered = "head_not_covered"
)

// Finding is a break in the history, or a remark on it.
type Finding struct {
	File   string `json:"file"`
	Line   int    `json:"line,omitempty"`
	Seq    uint64 `json:"seq,omitempty"`
	Cause  string `json:"cause"`
	Detail string `json:"detail"`
	// AcknowledgedBy is the seq of the line that made a note of this break.
	AcknowledgedBy uint64 `json:"acknowledged_by,omitempty"`
}

// Saying returns the finding with its cause and detail.
func (f Finding) Saying(cause, format string, args ...any) Finding {
	f.Cause, f.Detail = cause, fmt.Sprintf(format, args...)
	return f
}

// Report is the outcome of a verification.
type Report struct {
	OK bool `json:"ok"`
	// Lines counts the chained lines, and Unchained the old lines before them.
	Lines     int    `json:"lines"`
	Unchained int    `json:"unchained"`
	FirstSeq  uint64 `json:"first_seq"`
	LastSeq   uint64 `json:"last_seq"`
	SignedSeq uint64 `json:"signed_seq"`
	// BeganAt is when the chain began, if that is known, and OldLines how many lines there were before it.
	BeganAt  time.Time `json:"began_at,omitzero"`
	OldLines int       `json:"old_lines"`
	// Breaks counts the breaks that are open. Findings has the first hundred, and Digest names them all.
	Breaks   int       `json:"breaks"`
	Findings []Finding `json:"findings"`
	Digest   string    `json:"digest,omitempty"`
	// Acknowledged counts the breaks that an admin has closed.
	Acknowledged int `json:"acknowledged"`
	// Notes are worth knowing, but are no breaks.
	Notes []Finding `json:"notes"`

	// Open is what an acknowledgement would bind.
	Open Open `json:"-"`
}

// Summary says what was checked.
func (r Report) Summary() string {
	summary := "no chained lines"
	if r.Lines > 0 {
		summary = fmt.Sprintf("seq %d to %d checked, signed up to %d", r.FirstSeq, r.LastSeq, r.SignedSeq)
	}
	if r.Unchained > 0 {
		summary += fmt.Sprintf("; unchained lines from before the chain: %d", r.Unchained)
	}
	switch {
	case !r.BeganAt.IsZero():
		summary += fmt.Sprintf("; the chain began at %s, after %d old lines", r.BeganAt.UTC().Format(time.RFC3339), r.OldLines)
	case r.Lines > 0:
		summary += "; the chain began before its oldest line here"
	default:
		summary += "; no chain has begun"
	}
	if r.Acknowledged > 0 {
		summary += fmt.Sprintf("; acknowledged breaks: %d", r.Acknowledged)
	}
	return summary
}

// Outline names the first few findings in one line.
func Outline(findings []Finding) string {
	const most = 5
	var parts []string
	for _, f := range findings[:min(len(findings), most)] {
		parts = append(parts, f.Cause+" at "+f.Where())
	}
	if len(findings) > most {
		parts = append(parts, "…")
	}
	return strings.Join(parts, "; ")
}

// Where gives the file, and the line if there is one.
func (f Finding) Where() string {
	if f.Line == 0 {
		return f.File
	}
	return fmt.Sprint(f.File, ":", f.Line)
}

// Text is the detail, with the seq and the acknowledgement where the finding has them.
func (f Finding) Text() string {
	text := f.Detail
	if f.Seq > 0 {
		text += fmt.Sprintf(" [seq %d]", f.Seq)
	}
	if f.AcknowledgedBy > 0 {
		text += fmt.Sprintf(" [acknowledged by seq %d]", f.AcknowledgedBy)
	}
	return text
}

// seqRange words a range of seqs, with the verb for one or for many.
func seqRange(first, last Place, one, many string) string {
	if last < 1 {
		return "old lines " + many
	}
	if first = max(first, 1); first >= last {
		return fmt.Sprintf("seq %d %s", last, one)
	}
	return fmt.Sprintf("seq %d to %d %s", first, last, many)
}
