package auditlog

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"slices"
)

// VerifyOptions says what to check a history against.
type VerifyOptions struct {
	Verifier Verifier
	// SavedHead is a head kept elsewhere, and SavedHeadName its file. It shows a rollback.
	SavedHead     []byte
	SavedHeadName string
	// From makes notes of the breaks up to this seq.
	From uint64
}

// Verify checks the running log's files.
func (l *Log) Verify(ctx context.Context, from uint64) (Report, error) {
	return Verify(ctx, l.options.Layout, l.Snapshot, VerifyOptions{Verifier: l.Verifier(), From: from})
}

// Verify checks the history that open gives against its chain and its signed heads.
// An error means that the check could not be made. Damage is in the report.
func Verify(ctx context.Context, layout Layout, open func() (*Snapshot, error), options VerifyOptions) (Report, error) {
	// The head is read first: a writer may add lines after it, but never signs one that is not there.
	v := verification{layout: layout, options: options}
	if err := v.readHeads(); err != nil {
		return Report{}, err
	}
	snapshot, err := open()
	if errors.Is(err, fs.ErrNotExist) && v.hasHead {
		snapshot, err = layout.Snapshot() // the log is gone, which is a finding
	}
	if err != nil {
		return Report{}, err
	}
	defer snapshot.Close()
	segments, err := snapshot.Segments()
	if err != nil {
		return Report{}, err
	}
	// The writer may have started again since the head said that it had stopped.
	if again, _ := layout.readHead(options.Verifier); v.head.Stopped && again == v.head {
		v.limit = v.head.Newest.Seq
	}
	for _, segment := range slices.Backward(segments) {
		if err := v.checkSegment(ctx, segment); err != nil {
			return Report{}, err
		}
	}
	if snapshot.twin != nil {
		v.compareTwin(ctx, snapshot.rotated, snapshot.twin)
	}
	if !v.hasHead && v.report.Lines > 0 {
		v.Break(Finding{File: layout.HeadPath()}, BreakNoHead,
			"there is no signed head, so the chain may have been rewritten or cut; for a copy of the log, give --head")
	}
	return v.Finish(), ctx.Err()
}

type verification struct {
	*ChainCheck
	layout  Layout
	options VerifyOptions
	head    Head
	hasHead bool
}

func (v *verification) readHeads() error {
	var anchors []Anchor
	var broken []Finding
	accept := func(source string, head Head, err error) error {
		switch {
		case err == nil:
			anchors = append(anchors, Anchor{Link: head.Newest, Source: source})
		case errors.Is(err, ErrBadHead):
			broken = append(broken, Finding{File: source, Detail: err.Error()})
		case !errors.Is(err, fs.ErrNotExist):
			return err
		}
		return nil
	}
	head, headErr := v.layout.readHead(v.options.Verifier)
	if err := accept(v.layout.HeadPath(), head, headErr); err != nil {
		return err
	}
	oldest := head.Oldest
	if v.options.SavedHead != nil {
		saved, err := v.options.Verifier.Open(v.options.SavedHead)
		if err := accept(v.options.SavedHeadName, saved, err); err != nil {
			return err
		}
		oldest = max(oldest, saved.Oldest)
	}

	v.ChainCheck, v.head, v.hasHead = NewChainCheck(anchors...), head, len(anchors)+len(broken) > 0
	v.From = v.options.From
	v.Oldest = func() uint64 {
		if len(anchors) == 0 && v.report.Lines == 0 {
			return SegmentEnd // with no head, any start is as good as another
		}
		// Read anew, as a rotation may have dropped a file since.
		latest, _ := v.layout.readHead(v.options.Verifier)
		return max(oldest, latest.Oldest)
	}
	for _, finding := range broken {
		v.Break(finding, BreakBadHead, "%s", finding.Detail)
	}
	return nil
}

func (v *verification) checkSegment(ctx context.Context, segment *Segment) error {
	var found summary
	number := 0
	err := segment.Forward(0, SegmentEnd, func(block Block) bool {
		if block.Data == nil {
			if number++; v.report.Lines > 0 {
				v.Add(segment.Path, number, nil)
			}
			return true
		}
		for line := range block.Lines() {
			if number++; line.IsBlank() {
				continue
			}
			v.Add(segment.Path, number, line.Text)
			if segment.compressed {
				found.add(line.Text)
			}
		}
		return ctx.Err() == nil
	})
	at := Finding{File: segment.Path, Line: number, Seq: v.last.Seq}
	switch {
	case errors.Is(err, fs.ErrNotExist): // expired just now, or removed, which the chain shows
	case errors.Is(err, fs.ErrPermission), err != nil && !segment.compressed:
		return err
	case err != nil:
		v.Break(at, BreakUnreadable, "%v", err)
	case !found.latest.IsZero() && !segment.summary.equal(found):
		v.Break(Finding{File: segment.Path, Seq: v.last.Seq}, BreakEdited, "the file's name does not match its lines, so searches by time may pass it over")
	}
	return ctx.Err()
}

func (s summary) equal(other summary) bool {
	return s.earliest.Equal(other.earliest) && s.latest.Equal(other.latest) && s.lastSeq == other.lastSeq
}

// compareTwin checks the archived copy of audit.log.1, which will soon be the only one.
func (v *verification) compareTwin(ctx context.Context, rotated, twin *Segment) {
	digest := func(segment *Segment) (sum Hash, err error) {
		hasher := sha256.New()
		err = segment.read(0, func(content io.Reader) error {
			_, err := io.Copy(hasher, content)
			return err
		})
		return Hash(hasher.Sum(nil)), errors.Join(err, ctx.Err())
	}
	original, _ := digest(rotated) // it has just been read without an error
	if copied, err := digest(twin); err != nil && !errors.Is(err, fs.ErrNotExist) {
		v.Break(Finding{File: twin.Path}, BreakUnreadable, "%v", err)
	} else if err == nil && copied != original {
		v.Break(Finding{File: twin.Path}, BreakEdited, "this copy differs from %s", rotated.Path)
	}
}
