// Package retain decides when rotated files may go: into the archive, out of it by age, or out of a forwarder's spool.
package retain

import (
	"context"
	"log/slog"
	"math"
	"slices"
	"sync"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/signer"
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

// History is an open log, as retention needs it. It checks the log when a file that it has not seen is to be let go.
type History struct {
	logfiles.Layout
	Head   *signer.Keeper
	Logger *slog.Logger
	Now    func() time.Time
	// Open gives the lines that are acknowledged, and Checks what they are held to.
	Open   func() (*logfiles.Snapshot, error)
	Checks func() verify.Options

	mu     sync.Mutex
	proofs map[logfiles.Fingerprint]proof
	retry  time.Time
}

// prove returns false while the history has a break that nobody has acknowledged.
func (h *History) prove(ctx context.Context, segment *logfiles.Segment) (proof, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	id, _ := segment.Fingerprint() // a file on a shelf has it in its name
	if _, known := h.proofs[id]; !known && !h.Now().Before(h.retry) {
		report, contents, err := verify.Contents(ctx, h.Layout, h.Open, h.Checks())
		if err == nil && report.OK {
			h.proofs = proofsOf(contents)
		} else if ctx.Err() == nil {
			if h.retry.IsZero() {
				h.Logger.Warn("old audit files are kept while the history does not verify; run 'ops-controller audit verify'",
					"breaks", report.Breaks, "error", err)
			}
			h.retry = h.Now().Add(proofRetryDelay)
		}
	}
	found, known := h.proofs[id]
	return found, known
}

// Forget has the next file checked anew.
func (h *History) Forget() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.proofs, h.retry = nil, time.Time{}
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
