package auditlog

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/disk"
)

// ErrWrongKey means that the keys which were given would break a chain that another key can go on with.
var ErrWrongKey = errors.New("the signing key does not fit audit.head")

func (w *writer) noteRepair(cause, detail string, more ...record.Field) {
	w.noteLines(record.Repair(w.Name(), cause, detail, more...))
}

// noteLines queues lines of the controller's own ahead of all that wait.
func (w *writer) noteLines(lines ...record.Entry) {
	for _, line := range lines {
		w.announce(line)
	}
	w.repairs = append(w.repairs, lines...)
}

func (o *Options) announce(line record.Entry) {
	if line.Action != record.ActionRepair {
		o.Logger.Info("audit log: "+line.Detail, "path", o.Path)
		return
	}
	o.Logger.Warn("audit log: "+line.Detail, "cause", line.Metadata[0].Text, "path", o.Path)
	if o.OnRepair != nil {
		o.OnRepair(line)
	}
}

// recovery works out the head with which a process goes on. Nothing that it finds counts until that head is saved.
type recovery struct {
	*writer
	signed chain.Head
	found  []record.Entry
}

func (r *recovery) note(cause, detail string, more ...record.Field) {
	r.found = append(r.found, record.Repair(r.Name(), cause, detail, more...))
}

// recover opens the log as the last process left it, and finds where the chain goes on.
// After an error it can be called again.
func (w *writer) recover() error {
	head, headErr := w.ReadHead(w.keys()...)
	if err := w.checkKeys(head, headErr); err != nil {
		return err
	}
	trustedSeq := head.Newest.Seq
	if headErr != nil {
		trustedSeq = math.MaxUint64
	}
	if info, err := w.Disk().Stat(w.RotatedPath()); err == nil && info.Mode().IsRegular() {
		w.access = disk.AccessOf(info) // in case a crash came between rotating and creating
	}
	if err := w.open(); err != nil {
		return err
	}
	if err := w.adopt(trustedSeq); err != nil {
		return err
	}
	r := &recovery{writer: w, signed: head}
	isNew := headErr != nil || head.Brief
	if isNew {
		if err := r.takeOver(headErr); err != nil {
			return err
		}
	}
	if err := r.followArchive(); err != nil {
		return err
	}
	if err := r.reconcile(); err != nil {
		return err
	}
	if isNew {
		r.signed.Bytes = w.size
	}
	if w.PreviousKey != nil {
		r.signed = r.signed.HandOver(w.PreviousKey, w.Key.Verifier())
	}
	// The head comes first, as the old one may say that no line follows. It hides no damage: see reconcile.
	if err := w.head.Begin(r.signed.WithArchive(w.ArchiveDir != "")); err != nil {
		return err
	}
	w.tip, w.recovered = r.signed.Newest, true
	w.noteLines(append(r.found, r.signed.OwedLines(w.Name())...)...)
	_ = w.Disk().Remove(w.FirstStartPath()) // which is there only once
	w.holdRotated()
	w.dropUnwanted(r.signed.Start)
	w.archiver.Wake()
	return nil
}

func (o *Options) keys() []chain.Verifier {
	if o.PreviousKey == nil {
		return []chain.Verifier{o.Key.Verifier()}
	}
	return []chain.Verifier{o.Key.Verifier(), o.PreviousKey.Verifier()}
}

// holds reports whether this process has the key that signed a head.
func (o *Options) holds(head chain.Head) bool {
	return slices.ContainsFunc(o.keys(), func(key chain.Verifier) bool { return key.String() == head.Signer })
}

func (w *writer) checkKeys(head chain.Head, headErr error) error {
	switch {
	case headErr == nil && !w.holds(head):
		return handedOver(head, w.HeadPath())
	case errors.Is(headErr, chain.ErrBadHead) && w.PreviousKey != nil:
		return fmt.Errorf("%w, nor does AUDIT_PREVIOUS_SIGNING_KEY. Give the key that signed it, or unset that to go on with a break", ErrWrongKey)
	case errors.Is(headErr, fs.ErrNotExist), errors.Is(headErr, chain.ErrBadHead):
		return nil
	}
	return headErr
}

func handedOver(head chain.Head, path string) error {
	return fmt.Errorf("%w: it was handed over to %s. Give that key as AUDIT_SIGNING_KEY; if it is lost, remove %s to go on with a break",
		ErrWrongKey, head.Signer, path)
}

// maxSkip bounds how far the chain goes ahead to stay clear of a seq that it did not write.
const maxSkip = 1 << 32

// reconcile compares the log's two ends with the head. Where they differ, the next line
// follows the signed hash, so the break stays in the chain for verify to find.
func (r *recovery) reconcile() error {
	snapshot, err := r.snapshot()
	if err != nil {
		return err
	}
	defer snapshot.Close()
	head, signed := r.signed, r.signed.Newest
	end, err := r.readEnd(snapshot, signed)
	if err != nil {
		return err
	}
	r.checkStart(snapshot)
	if end.foreignLines && signed.Seq > 0 {
		r.note(record.CauseForeignWrite, "the log ends in lines that are not part of its chain")
	}
	switch found := end.last; {
	case found.Seq == 0 && (signed.Seq == 0 || !head.Requires(signed.Mark().Place)), found == signed:
	case found.Seq < signed.Seq:
		r.note(record.CauseShortOfHead, fmt.Sprintf("the log ends at seq %d, short of its signed head at %d", found.Seq, signed.Seq),
			record.Number("count", signed.Seq-found.Seq))
	case found.Seq > signed.Seq && head.Stopped:
		r.note(record.CauseHeadMismatch, fmt.Sprintf("lines were added after the clean stop at seq %d", signed.Seq))
	case found.Seq > signed.Seq && end.linked:
		head = head.With(chain.Event{Cause: chain.CauseAdopted, After: signed.Seq, Count: found.Seq - signed.Seq})
		head.Newest, head.Bytes = found, head.Bytes+end.bytes
	default:
		r.note(record.CauseHeadMismatch, fmt.Sprintf("the line with seq %d is not the one that was signed, or those after it do not link", signed.Seq))
	}
	if seq := end.last.Seq; seq > head.Newest.Seq && seq-head.Newest.Seq < maxSkip {
		head.Newest.Seq = seq
	}
	head.Stopped = false
	r.signed = head
	if head.Archiving || r.ArchiveDir != "" {
		return r.alignMarks(snapshot)
	}
	if r.size == 0 && head.Bytes > 0 && end.last == head.Newest { // logrotate ran while no controller did
		r.holdRotated()
		if err := r.keepCopy(r.rotated); err != nil {
			r.Logger.Warn(cannotKeep, "error", err)
		}
	}
	return nil
}

// checkStart tells of a history whose start is gone. The head goes on requiring it.
func (r *recovery) checkStart(snapshot *logfiles.Snapshot) {
	required := r.signed.Oldest()
	if r.ArchiveDir != "" {
		required = r.signed.FirstRequiredSeq()
	} else if r.signed.Archiving {
		required = r.signed.WithArchive(false).Oldest()
	}
	// An archive that cannot be read must not stop the log.
	first, err := snapshot.FirstChained()
	isAccepted := func(a chain.Acceptance) bool { return a.Wanted == chain.Before(first).Mark() }
	if err != nil {
		r.Logger.Warn("cannot check where the audit history starts", "error", err)
	} else if seq := chain.SeqOf(first); seq > required && !slices.ContainsFunc(r.signed.Accepted, isAccepted) {
		r.note(record.CauseStartMissing, fmt.Sprintf("the log starts at seq %d, but its signed head says %d", seq, required))
	}
}
