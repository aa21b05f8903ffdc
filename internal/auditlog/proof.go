package auditlog

import (
	"context"
	"math"
	"slices"
	"sync"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/verify"
)

// proofRetryDelay keeps a broken history from being read again and again.
const proofRetryDelay = time.Minute

// proof is what a check without a break has shown of one file. It stays true of the chain whatever happens to the file,
// so it is all that expiry and the spool may sign for.
type proof struct {
	// The file has the places past after, up to through.
	after, through chain.Place
	// latest is the time of the newest line up to through.
	latest time.Time
	bytes  int64
}

// prover checks the history when a file that it has not seen is to be let go.
type prover struct {
	log *Log

	mu     sync.Mutex
	proofs map[logfiles.Fingerprint]proof
	retry  time.Time
}

// prove returns false while the history has a break that nobody has acknowledged.
func (p *prover) prove(ctx context.Context, segment *logfiles.Segment) (proof, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	id, _ := segment.Fingerprint() // a file on a shelf has it in its name
	if _, known := p.proofs[id]; !known && !p.log.options.now().Before(p.retry) {
		report, contents, err := verify.Contents(ctx, p.log.Layout(), p.log.Snapshot, p.log.verifyOptions(0))
		if err == nil && report.OK {
			p.proofs = proofsOf(contents)
		} else if ctx.Err() == nil {
			if p.retry.IsZero() {
				p.log.options.Logger.Warn("old audit files are kept while the history does not verify; run 'ops-controller audit verify'",
					"breaks", report.Breaks, "error", err)
			}
			p.retry = p.log.options.now().Add(proofRetryDelay)
		}
	}
	found, known := p.proofs[id]
	return found, known
}

// forget has the next file checked anew.
func (p *prover) forget() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.proofs, p.retry = nil, time.Time{}
}

func proofsOf(contents []verify.Content) map[logfiles.Fingerprint]proof {
	// An acknowledged file can end in any seq, so it never speaks for the lines of a later one.
	bound := chain.Place(math.MaxInt64)
	for i, content := range slices.Backward(contents) {
		if contents[i].End = min(content.End, bound); content.FirstSeq > 0 {
			bound = min(bound, chain.PlaceOf(content.FirstSeq)-1)
		}
	}
	proofs := map[logfiles.Fingerprint]proof{}
	last := proof{through: math.MinInt64}
	for _, content := range contents {
		if last.after, last.bytes = last.through, content.Bytes; content.HasEnd {
			last.through = max(last.through, content.End)
		}
		if content.Latest.After(last.latest) {
			last.latest = content.Latest
		}
		proofs[content.ID] = last
	}
	return proofs
}
