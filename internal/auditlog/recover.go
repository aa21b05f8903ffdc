package auditlog

import (
	"crypto/sha256"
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

func (w *writer) noteRepair(cause, detail string, more ...record.Field) {
	w.Logger.Warn("audit log: "+detail, "cause", cause, "path", w.Path)
	w.repairs = append(w.repairs, record.Repair(w.Name(), cause, detail, more...))
}

// recover opens the log as the last process left it, and finds where the chain goes on.
// After an error it can be called again.
func (w *writer) recover() error {
	head, headErr := w.ReadHead(w.Key.Verifier())
	if headErr != nil && !errors.Is(headErr, fs.ErrNotExist) && !errors.Is(headErr, chain.ErrBadHead) {
		return headErr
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
	snapshot, err := w.snapshot()
	if err != nil {
		return err
	}
	defer snapshot.Close()
	end, err := readChainEnd(snapshot, trustedSeq)
	if err != nil {
		return err
	}
	var first uint64
	if end.tip.Seq > 0 {
		// An archive that cannot be read must not stop the log. The head keeps its start, for Verify.
		if first, err = snapshot.FirstSeq(); err != nil {
			w.Logger.Warn("cannot check where the audit history starts", "error", err)
		}
	}

	known := len(w.repairs)
	if headErr == nil {
		w.tip = w.reconcile(head, end, first)
	} else {
		w.tip, head.Start = end.tip, chain.PlaceOf(max(first, 1))
		w.noteLostHead(headErr)
	}
	// Damage is recorded before a new head hides it. Without damage, the new head comes first,
	// because the old one may say that no line follows.
	w.head.begin(chain.Head{Brief: true, Start: head.Start, Newest: w.tip}, len(w.repairs) > known)
	if err := w.head.save(); err != nil {
		return err
	}
	w.recovered = true
	return nil
}

func (w *writer) noteLostHead(headErr error) {
	const consequence = ", so nothing vouches for the lines before this one"
	if errors.Is(headErr, chain.ErrBadHead) {
		w.noteRepair(record.CauseHeadInvalid, "audit.head was damaged or signed with another key"+consequence)
	} else if w.tip.Seq > 0 {
		w.noteRepair(record.CauseHeadMissing, "audit.head was missing"+consequence)
	}
}

// reconcile compares the log's two ends with the head, and returns the link that the next line follows.
// Where they differ, that is the signed link, so the break stays in the chain for Verify to find.
func (w *writer) reconcile(head chain.Head, end chainEnd, first uint64) chain.Link {
	signed, found := head.Newest, end.tip
	if first > head.Oldest() {
		w.noteRepair(record.CauseStartMissing, fmt.Sprintf("the log starts at seq %d, but its signed head says %d", first, head.Oldest()))
	}
	if end.foreignLines && signed.Seq > 0 {
		w.noteRepair(record.CauseForeignWrite, "the log ends in lines that are not part of its chain")
	}
	switch {
	case found.Seq < signed.Seq:
		w.noteRepair(record.CauseShortOfHead, fmt.Sprintf("the log ends at seq %d, short of its signed head at %d", found.Seq, signed.Seq),
			record.Number("count", signed.Seq-found.Seq))
	case found.Seq > signed.Seq && head.Stopped:
		w.noteRepair(record.CauseHeadMismatch, fmt.Sprintf("lines were added after the clean stop at seq %d", signed.Seq))
	case signed.Seq == 0, found == signed, found.Seq > signed.Seq && signed.Hash.Spells(end.prevAfterHead):
		return found
	default:
		w.noteRepair(record.CauseHeadMismatch, fmt.Sprintf("the line with seq %d is not the one that was signed", signed.Seq))
	}
	return chain.Link{Seq: max(found.Seq, signed.Seq), Hash: signed.Hash}
}

// chainEnd is what the history holds from its signed head on.
type chainEnd struct {
	// tip is the last chained line, or with seq 0 the last line of a log that has no chain yet.
	tip chain.Link
	// foreignLines says that lines without a seq follow the tip.
	foreignLines bool
	// prevAfterHead is the prev of the line that follows the signed one.
	prevAfterHead []byte
}

// readChainEnd reads back as far as the line after signedSeq, or to the last chained line if there is none such.
func readChainEnd(snapshot *logfiles.Snapshot, signedSeq uint64) (end chainEnd, err error) {
	hasChain := signedSeq > 0 && signedSeq < math.MaxUint64
	done := false
	visit := func(line logfiles.Line) bool {
		seq, prev := chain.Split(line.Text)
		if end.tip.Seq == 0 && (seq > 0 || end.tip == chain.Link{}) {
			end.tip = chain.Link{Seq: seq, Hash: sha256.Sum256(line.Text)}
		}
		if seq == 0 {
			end.foreignLines = end.foreignLines || end.tip.Seq == 0
			// An old log can be huge. With no sign of a chain, its last entry is all that matters.
			done = !hasChain && record.IsObject(record.Unpad(line.Text))
		} else if done = seq-1 <= signedSeq; seq-1 == signedSeq {
			end.prevAfterHead = slices.Clone(prev)
		}
		return !done
	}
	for age := 0; !done; age++ {
		segment, err := snapshot.Segment(age)
		if segment == nil {
			return end, err
		}
		if segment.ReadsBackward() {
			err = logfiles.LinesBackward(segment, segment.Size(), visit)
		} else {
			err = visitShelvedEnd(segment, signedSeq, visit)
		}
		if err != nil {
			return end, err
		}
	}
	return end, nil
}

// visitShelvedEnd stands in for reading backwards: it visits the last line, then the last one at or before signedSeq+1.
func visitShelvedEnd(segment *logfiles.Segment, signedSeq uint64, visit func(logfiles.Line) bool) error {
	var last, reaching []byte
	err := segment.Forward(0, logfiles.SegmentEnd, func(block logfiles.Block) bool {
		for line := range block.Lines() {
			if seq := chain.SeqOf(line.Text); seq > 0 && seq-1 <= signedSeq {
				reaching = append(reaching[:0], line.Text...)
			}
			if !line.IsBlank() {
				last = append(last[:0], line.Text...)
			}
		}
		return true
	})
	if err == nil && last != nil && visit(logfiles.Line{Text: last}) && reaching != nil {
		visit(logfiles.Line{Text: reaching})
	}
	return err
}
