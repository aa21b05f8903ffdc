package auditlog

import (
	"errors"
	"math"
	"slices"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

// maxSeq is the highest seq that is taken from a log without a head. Readers with 64-bit floats count exactly up to twice that.
const maxSeq = 1 << 52

// front is how a history begins.
type front struct {
	old []chain.OldFile
	// first is the first chained line, if there is one.
	first      []byte
	wasChained bool
}

// takeOver makes a full head for files that have none: a new log or the Python controller's, one with the
// first release's brief head, or one whose head is lost. In that last case, the head says that nothing vouches for them.
func (r *recovery) takeOver(headErr error) error {
	snapshot, err := r.snapshot()
	if err != nil {
		return err
	}
	defer snapshot.Close()
	f, err := r.readFront(snapshot)
	if err != nil {
		return err
	}
	head := r.signed
	if headErr != nil {
		if head, err = r.headFor(snapshot, f, headErr); err != nil {
			return err
		}
	}
	head.Brief, head.Inherited = false, headErr == nil || f.first != nil

	// Old lines count only where the chain begins on them. Any others stay outside it, for verify to report.
	start := head.Newest
	if f.first != nil {
		start = chain.Before(f.first)
	}
	if len(f.old) > 0 && start == (chain.Link{Hash: f.old[len(f.old)-1].Last}) {
		if head.Old = f.old; head.Start == 1 {
			head.Start -= chain.Place(len(f.old))
		}
	}
	head.Archived, head.Expired = -chain.Place(len(head.Old)), -chain.Place(len(head.Old))
	if f.first == nil && head.Newest.Seq == 0 {
		head.Began = r.now().Truncate(time.Millisecond)
	} else if chain.SeqOf(f.first) == 1 {
		head.Began, _ = record.TimeOf(f.first)
	}
	r.signed = head
	return r.markFiles(snapshot)
}

// headFor returns a brief head for the files as they are.
func (r *recovery) headFor(snapshot *logfiles.Snapshot, f front, headErr error) (chain.Head, error) {
	head := chain.Head{Start: chain.PlaceOf(max(chain.SeqOf(f.first), 1))}
	if f.first != nil {
		end, err := r.readEnd(snapshot, chain.Link{Seq: math.MaxInt64})
		if head.Newest = end.last; err != nil {
			return head, err
		}
		head.Newest.Seq = min(head.Newest.Seq, maxSeq)
		head.Start = min(head.Start, head.Newest.Mark().Place+1)
	} else if len(f.old) > 0 {
		head.Newest.Hash = f.old[len(f.old)-1].Last
	}
	if errors.Is(headErr, chain.ErrBadHead) {
		return head.With(chain.Event{Cause: record.CauseHeadInvalid, After: head.Newest.Seq}), nil
	}
	if f.first != nil || f.wasChained || r.SignOfChain() != "" {
		return head.With(chain.Event{Cause: record.CauseHeadMissing, After: head.Newest.Seq}), nil
	}
	return head, nil
}

func (r *recovery) readFront(snapshot *logfiles.Snapshot) (front, error) {
	var f front
	segments, err := snapshot.Segments()
	_ = r.unlessShelved(nil, err)
	for i := len(segments) - 1; i >= 0 && f.first == nil; i-- {
		var old chain.OldFile
		err := segments[i].EachLine(0, func(line logfiles.Line) bool {
			if chain.SeqOf(line.Text) > 0 {
				f.first = slices.Clone(line.Text)
				return false
			}
			old.Add(chain.HashOf(line.Text))
			f.wasChained = f.wasChained || chain.WasChained(line.Text)
			return true
		})
		if err := r.unlessShelved(segments[i], err); err != nil {
			return f, err
		}
		if old.Lines > 0 {
			f.old = append(f.old, old)
		}
	}
	return f, nil
}
