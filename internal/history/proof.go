package history

import (
	"context"
	"strings"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/operation/ledger"
)

// SignedHead returns the head as it is now.
func (h History) SignedHead(caller auth.Caller) ([]byte, error) {
	if err := caller.Require(auth.ReadAll); err != nil {
		return nil, err
	}
	signed, _, err := h.Log.SignedHead()
	if err != nil {
		return nil, ledger.AuditUnavailable(err)
	}
	return signed, nil
}

// verifyBytes is the memory of one check, with its findings.
const verifyBytes = 5 << 18

// Verify checks this host's history. Breaks up to the seq from become notes.
func (h History) Verify(ctx context.Context, caller auth.Caller, from uint64) (chain.Report, error) {
	if err := caller.Require(auth.ReadAll); err != nil {
		return chain.Report{}, err
	}
	if _, err := budget.Take(ctx, budget.Work, verifyBytes); err != nil {
		return chain.Report{}, err
	}
	if from > 0 {
		return h.Log.Verify(ctx, from)
	}
	return h.SelfCheck.Verify(ctx)
}

// Acknowledgement asks to close the breaks that are open.
type Acknowledgement struct {
	Reason  string `json:"reason"`
	Confirm bool   `json:"confirm"`
	DryRun  bool   `json:"dry_run"`
	// Digest, if given, names the breaks that the caller has seen. Then no others are closed.
	Digest string `json:"digest,omitempty"`
}

// Acknowledged is the breaks that were closed, or that a dry run would close.
type Acknowledged struct {
	OK       bool            `json:"ok"`
	Breaks   int             `json:"breaks"`
	Findings []chain.Finding `json:"findings"`
	Digest   string          `json:"digest,omitempty"`
	// Seq is the line that closed them, if one was written.
	Seq    uint64 `json:"seq,omitempty"`
	Detail string `json:"detail,omitempty"`

	open chain.Open
}

// maxReasonBytes leaves room for a paragraph.
const maxReasonBytes = 4000

// Acknowledge closes the breaks of this host's files and of its central copy, as their bytes now stand.
func (h History) Acknowledge(ctx context.Context, caller auth.Caller, asked Acknowledgement) (Acknowledged, error) {
	if err := caller.Require(auth.Acknowledge); err != nil {
		return Acknowledged{}, err
	}
	if err := asked.check(); err != nil {
		return Acknowledged{}, err
	}
	h.SelfCheck.acknowledging.Lock()
	defer h.SelfCheck.acknowledging.Unlock()
	report, err := h.SelfCheck.Verify(ctx)
	if err != nil {
		return Acknowledged{}, err
	}
	answer := Acknowledged{OK: true, Breaks: report.Breaks, Findings: report.Findings, Digest: report.Digest, open: report.Open}
	if asked.Digest == "" || asked.Digest != report.Digest {
		h.addCentralBreaks(ctx, &answer)
	}
	if asked.Digest != "" && asked.Digest != answer.Digest {
		return Acknowledged{}, problem.New(problem.Conflict, "The breaks are no longer those that were shown, so none was acknowledged; look at them again")
	}
	if asked.DryRun || answer.Breaks == 0 {
		return answer, nil
	}
	line := caller.Entry(record.ActionAcknowledge, h.Log.Layout().Name())
	line.ResourceType, line.Detail = "audit", strings.TrimSpace(asked.Reason)
	line.Metadata = append(line.Metadata, record.Number("count", answer.Breaks), record.Exact("digest", answer.Digest), record.Text("breaks", chain.Outline(answer.Findings)))
	if answer.Seq, err = h.Log.Acknowledge(line, answer.open); err != nil {
		return Acknowledged{}, ledger.AuditUnavailable(err)
	}
	_, _ = h.SelfCheck.Verify(context.WithoutCancel(ctx)) // so that the gauge and the console follow
	return answer, nil
}

func (a Acknowledgement) check() error {
	switch {
	case a.DryRun:
	case strings.TrimSpace(a.Reason) == "":
		return problem.New(problem.BadRequest, `Say what caused the breaks, as in {"reason":"restored from the backup of 1 March","confirm":true}`)
	case len(a.Reason) > maxReasonBytes:
		return problem.New(problem.BadRequest, "The reason is longer than %d bytes; shorten it", maxReasonBytes)
	case !a.Confirm:
		return problem.New(problem.Unconfirmed, `Acknowledging cannot be undone; send "confirm":true, or "dry_run":true to see the breaks`)
	}
	return nil
}

// addCentralBreaks adds those that only the central copy has, such as the seqs that a restored host used again.
func (h History) addCentralBreaks(ctx context.Context, answer *Acknowledged) {
	if h.Forwarder == nil {
		return
	}
	report, err := h.Forwarder.Verify(ctx)
	if err != nil {
		answer.Detail = "The central history was left out: " + err.Error()
		return
	}
	all := answer.open.And(report.Open)
	if shared := len(answer.open.Breaks) + len(report.Open.Breaks) - len(all.Breaks); shared < len(report.Open.Breaks) {
		answer.Breaks, answer.Findings = answer.Breaks+report.Breaks-shared, append(answer.Findings, report.Findings...)
		answer.open, answer.Digest = all, all.Digest()
	}
}
