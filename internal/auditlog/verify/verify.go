// Package verify checks a history's files against their chain and their signed heads.
package verify

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"slices"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/textfile"
)

// Options says what to check a history against.
type Options struct {
	Verifier chain.Verifier
	// SavedHead is a head kept elsewhere, and SavedHeadName its file. It shows a rollback.
	SavedHead     []byte
	SavedHeadName string
	// From makes notes of the breaks up to this seq.
	From uint64
}

// Files checks the history that open gives against its chain and its signed heads.
// An error means that the check could not be made. Damage is in the report.
func Files(ctx context.Context, layout logfiles.Layout, open func() (*logfiles.Snapshot, error), options Options) (chain.Report, error) {
	// The head is read first: a writer may add lines after it, but never signs one that is not there.
	v := verification{layout: layout, options: options}
	if err := v.readHeads(); err != nil {
		return chain.Report{}, err
	}
	snapshot, err := open()
	if errors.Is(err, fs.ErrNotExist) && v.hasHead {
		snapshot, err = layout.Snapshot() // the log is gone, which is a finding
	}
	if err != nil {
		return chain.Report{}, err
	}
	defer snapshot.Close()
	segments, err := snapshot.Segments()
	if err != nil {
		return chain.Report{}, err
	}
	// The writer may have started again since the head said that it had stopped.
	if again, _ := layout.ReadHead(options.Verifier); v.head.Stopped && again.Text() == v.head.Text() {
		v.EndAt(v.head.Newest.Seq)
	}
	for _, segment := range slices.Backward(segments) {
		if err := v.checkSegment(ctx, segment); err != nil {
			return chain.Report{}, err
		}
	}
	if rotated, twin := snapshot.Twins(); twin != nil {
		v.compareTwin(ctx, rotated, twin)
	}
	if !v.hasHead && v.Lines() > 0 {
		v.Break(chain.Finding{File: layout.HeadPath()}, chain.BreakNoHead,
			"there is no signed head, so the chain may have been rewritten or cut; for a copy of the log, give --head")
	}
	return v.Finish(), ctx.Err()
}

type verification struct {
	*chain.Check
	layout  logfiles.Layout
	options Options
	head    chain.Head
	hasHead bool
}

func (v *verification) readHeads() error {
	var anchors []chain.Anchor
	var broken []chain.Finding
	accept := func(source string, head chain.Head, err error) error {
		switch {
		case err == nil:
			anchors = append(anchors, chain.Anchor{Link: head.Newest, Source: source})
		case errors.Is(err, chain.ErrBadHead):
			broken = append(broken, chain.Finding{File: source, Detail: err.Error()})
		case !errors.Is(err, fs.ErrNotExist):
			return err
		}
		return nil
	}
	head, headErr := v.layout.ReadHead(v.options.Verifier)
	if err := accept(v.layout.HeadPath(), head, headErr); err != nil {
		return err
	}
	oldest := head.Oldest()
	if v.options.SavedHead != nil {
		saved, err := v.options.Verifier.Open(textfile.Decode(v.options.SavedHead))
		if err := accept(v.options.SavedHeadName, saved, err); err != nil {
			return err
		}
		oldest = max(oldest, saved.Oldest())
	}

	v.Check, v.head, v.hasHead = chain.NewCheck(anchors...), head, len(anchors)+len(broken) > 0
	v.From = v.options.From
	v.Oldest = func() uint64 {
		if len(anchors) == 0 && v.Lines() == 0 {
			return logfiles.SegmentEnd // with no head, any start is as good as another
		}
		// Read anew, as a rotation may have dropped a file since.
		latest, _ := v.layout.ReadHead(v.options.Verifier)
		return max(oldest, latest.Oldest())
	}
	for _, finding := range broken {
		v.Break(finding, chain.BreakBadHead, "%s", finding.Detail)
	}
	return nil
}

func (v *verification) checkSegment(ctx context.Context, segment *logfiles.Segment) error {
	var found logfiles.Summary
	named, isArchived := segment.Named()
	number := 0
	err := segment.Forward(0, logfiles.SegmentEnd, func(block logfiles.Block) bool {
		if block.Data == nil {
			if number++; v.Lines() > 0 {
				v.Add(segment.Path, number, nil)
			}
			return true
		}
		for line := range block.Lines() {
			if number++; line.IsBlank() {
				continue
			}
			v.Add(segment.Path, number, line.Text)
			if isArchived {
				found.Add(line.Text)
			}
		}
		return ctx.Err() == nil
	})
	at := chain.Finding{File: segment.Path, Line: number, Seq: v.LastSeq()}
	switch {
	case errors.Is(err, fs.ErrNotExist): // expired just now, or removed, which the chain shows
	case errors.Is(err, fs.ErrPermission), err != nil && !isArchived:
		return err
	case err != nil:
		v.Break(at, chain.BreakUnreadable, "%v", err)
	case !found.Latest.IsZero() && !named.Equal(found):
		v.Break(chain.Finding{File: segment.Path, Seq: v.LastSeq()}, chain.BreakEdited, "the file's name does not match its lines, so searches by time may pass it over")
	}
	return ctx.Err()
}

// compareTwin checks the archived copy of audit.log.1, which will soon be the only one.
func (v *verification) compareTwin(ctx context.Context, rotated, twin *logfiles.Segment) {
	digest := func(segment *logfiles.Segment) (sum chain.Hash, err error) {
		hasher := sha256.New()
		err = segment.Read(0, func(content io.Reader) error {
			_, err := io.Copy(hasher, content)
			return err
		})
		return chain.Hash(hasher.Sum(nil)), errors.Join(err, ctx.Err())
	}
	original, _ := digest(rotated) // it has just been read without an error
	if copied, err := digest(twin); err != nil && !errors.Is(err, fs.ErrNotExist) {
		v.Break(chain.Finding{File: twin.Path}, chain.BreakUnreadable, "%v", err)
	} else if err == nil && copied != original {
		v.Break(chain.Finding{File: twin.Path}, chain.BreakEdited, "this copy differs from %s", rotated.Path)
	}
}
