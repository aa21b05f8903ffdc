package chain

import (
	"bytes"
	"cmp"
	"slices"

	"ops-controller/internal/auditlog/record"
)

// readOwnLine shows the controller's own lines that bear on the chain.
func (c *Check) readOwnLine(at Finding, line []byte) {
	if action := actionOf(line); !bytes.HasPrefix(action, []byte("audit_")) && !bytes.HasPrefix(action, []byte(record.ActionKeyChange)) {
		return
	}
	entry := record.Parse(line)
	action, detail := entry.Get("action").Str, entry.Get("detail").Str
	event := Event{Cause: cmp.Or(entry.Get("metadata.cause").Str, action), After: at.Seq - 1}
	if after := entry.Get("metadata." + afterSeqKey); after.Exists() {
		event.After = after.Uint()
	}
	if entry.Get("reported").Bool() {
		return
	}
	if i := slices.Index(c.claim.Events, event); i >= 0 {
		c.told = append(c.told, c.claim.Events[i])
	}
	switch {
	case action == record.ActionRepair && event.isDoubt():
		c.Break(at.Saying(BreakUnvouched, "%s", detail), event.asBreak())
	case action == record.ActionRepair:
		c.Note(at.Saying(record.ActionRepair, "%s", detail))
	case action == record.ActionKeyChange:
		c.Note(at.Saying(record.ActionKeyChange, "%s to %s", detail, entry.Get("metadata.after").Str))
	case action == record.ActionAcknowledge:
		c.Note(at.Saying(record.ActionAcknowledge, "by %s: %s", entry.Get("principal").Str, detail))
	}
}

// tellUntold reports what the head knows and no line has said.
func (c *Check) tellUntold() {
	for _, event := range c.claim.Events {
		at := Finding{File: c.claim.Source, Seq: event.After + 1}
		switch {
		case slices.Contains(c.told, event):
		case event.isDoubt():
			c.Break(at.Saying(BreakUnvouched, "%s", event.detail()), event.asBreak())
		default:
			c.Note(at.Saying(event.Cause, "%s", event.detail()))
		}
	}
	for _, s := range c.claim.Unchecked {
		c.Note(Finding{File: c.claim.Source}.Saying(NoteArchiveOff, "%s in an archive that is switched off; name its folder to check it",
			seqRange(s.First, s.Last.Place, "is", "are")))
	}
}
