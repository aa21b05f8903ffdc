// Package verify checks a history's files against their chain and their signed heads.
package verify

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/base/textfile"
)

// Options says what to check a history against.
type Options struct {
	// Keys are those of which one, or its successor, must have signed audit.head.
	Keys []chain.Verifier
	// Head, if set, stands in for audit.head. The writer has a newer one.
	Head func() (chain.Head, error)
	// Patience is how long a controller that may be running gets to sign the log's last lines.
	Patience time.Duration
	// SavedHead is a head kept elsewhere, and SavedHeadName its file. It shows a rollback.
	SavedHead     []byte
	SavedHeadName string
	// From makes notes of the breaks up to this seq.
	From uint64
}

// Files checks the history that open gives against its chain and its signed heads.
// An error means that the check could not be made. Damage is in the report.
func Files(ctx context.Context, layout logfiles.Layout, open func() (*logfiles.Snapshot, error), options Options) (chain.Report, error) {
	report, _, err := run(ctx, layout, open, options, false)
	return report, err
}

// Contents is Files, and also says what each file was found to hold, oldest first. That is true if the report has no break.
func Contents(ctx context.Context, layout logfiles.Layout, open func() (*logfiles.Snapshot, error), options Options) (chain.Report, []Content, error) {
	return run(ctx, layout, open, options, true)
}

func run(ctx context.Context, layout logfiles.Layout, open func() (*logfiles.Snapshot, error), options Options, summarize bool) (chain.Report, []Content, error) {
	isWriter := options.Head != nil
	if !isWriter {
		options.Head = func() (chain.Head, error) { return layout.ReadHead(options.Keys...) }
		if !layout.IsCopy() {
			layout.AwaitHead(options.Patience, options.Head)
		}
	}
	const attempts = 5
	for attempt := 1; ; attempt++ {
		v := verification{layout: layout, options: options, summarize: summarize, isWriter: isWriter}
		report, err := v.check(ctx, open)
		if err != nil || report.OK || attempt == attempts || layout.IsCopy() {
			return report, v.contents, err
		}
		// A file that was let go during the check looks like one that was removed.
		if now, _ := options.Head(); !v.lostAFile && now.HasSameFiles(v.head) {
			return report, v.contents, nil
		}
	}
}

type verification struct {
	*chain.Check
	layout    logfiles.Layout
	options   Options
	summarize bool
	isWriter  bool

	head      chain.Head
	lostAFile bool
	contents  []Content
}

func (v *verification) check(ctx context.Context, open func() (*logfiles.Snapshot, error)) (chain.Report, error) {
	signed, err := logfiles.OpenSigned(v.options.Head, func() (*logfiles.Snapshot, error) {
		snapshot, err := open()
		if errors.Is(err, fs.ErrNotExist) && v.expectsALog() {
			return v.layout.Snapshot() // the log is gone, which is a finding
		}
		return snapshot, err
	})
	if err != nil {
		return chain.Report{}, err
	}
	defer signed.Close()
	segments, err := signed.Segments()
	if err == nil {
		err = v.begin(signed.Head, signed.HeadErr)
	}
	if err == nil {
		err = v.checkSegments(ctx, segments)
	}
	if rotated, twin := signed.Twins(); err == nil && twin != nil {
		err = v.compareTwin(rotated, twin)
	}
	if err != nil {
		return chain.Report{}, err
	}
	if errors.Is(signed.HeadErr, fs.ErrNotExist) && v.options.SavedHead == nil {
		v.missHead()
	}
	return v.Finish(), ctx.Err()
}

func (v *verification) expectsALog() bool {
	_, err := v.options.Head()
	return !errors.Is(err, fs.ErrNotExist) || v.options.SavedHead != nil
}

// begin starts the check with what the heads claim. For a copy of the log, the saved head is all there is.
func (v *verification) begin(head chain.Head, headErr error) error {
	var claim chain.Claim
	var bad []chain.Finding
	archiveNamed := v.layout.ArchiveDir != ""
	if v.head = head; headErr == nil {
		claim = head.Claim(v.layout.HeadPath(), archiveNamed)
	} else if errors.Is(headErr, chain.ErrBadHead) {
		bad = append(bad, chain.Finding{File: v.layout.HeadPath()}.Saying(chain.BreakBadHead, "%v", headErr))
	}
	if name := v.options.SavedHeadName; v.options.SavedHead != nil {
		saved, err := chain.FirstThatOpens(slices.Concat(v.options.Keys, head.EarlierKeys()), func(key chain.Verifier) (chain.Head, error) {
			return key.Open(textfile.Decode(v.options.SavedHead))
		})
		switch {
		case errors.Is(err, chain.ErrNoKey):
			return err
		case err != nil:
			bad = append(bad, chain.Finding{File: name}.Saying(chain.BreakBadHead, "%v", err))
		case headErr == nil:
			claim.Anchors = []chain.Anchor{{Link: saved.Newest, Source: name}}
			// A brief head that is put back would have the old lines taken over anew, changed or not.
			if head.Brief && !saved.Brief {
				claim.Old, claim.KnowsOld = saved.Old, true
			} else if !head.KeepsOldLinesOf(saved) {
				bad = append(bad, chain.Finding{File: name}.Saying(chain.BreakHeadMismatch, "the lines from before the chain are not those that this head signed"))
			}
		default:
			saved.Stopped = false
			claim = saved.Claim(name, archiveNamed)
		}
	}
	if later, err := v.options.Head(); v.isWriter && err == nil {
		claim.Unwritten = later.Newest.Mark().Place + 1
	}
	v.Check = chain.NewCheck(claim)
	v.From = v.options.From
	for _, finding := range bad {
		v.Break(finding, chain.BreakOver(finding.Cause, nil))
	}
	return nil
}

// missHead reports a head that is gone, unless the log has only old lines and nothing shows that it ever had more.
func (v *verification) missHead() {
	at, b := chain.Finding{File: v.layout.HeadPath()}, chain.BreakOver(chain.BreakNoHead, nil)
	sign := v.layout.SignOfChain()
	if v.SawStrippedLine() {
		sign = "the form of its lines"
	}
	if v.LastSeq() > 0 {
		v.Break(at.Saying(chain.BreakNoHead, "there is no signed head, so the chain may have been rewritten or cut; for a copy of the log, give --head"), b)
	} else if sign != "" {
		v.Break(at.Saying(chain.BreakNoHead, "the log has no chain and no signed head, but %s shows that it had one", sign), b)
	}
}
