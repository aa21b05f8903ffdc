package chain

import "slices"

const (
	// maxFindings bounds a report on a log that is damaged all through.
	maxFindings = 100
	// maxSingles bounds what a head must hold to accept such a log: a file's further breaks are accepted as one bundle.
	maxSingles = 20
)

// tally sorts breaks into those that are open and those that have been looked into.
type tally struct {
	// From is the seq up to which breaks become notes.
	From uint64

	report Report
	// accepted is by Wanted. Each closes one break, once.
	accepted map[Mark][]Acceptance
	pending  pending
}

// pending is the current file's open breaks, which may yet turn out to be an accepted bundle.
type pending struct {
	findings []Finding
	singles  []Break
	// all is every one of them, and rest those after the singles.
	all, rest Break
}

// bundle adds a break to a bundle, which has the count and the digest of its members in Wanted.
func bundle(members *Break, next Break) {
	members.Wanted = Mark{Place: members.Wanted.Place + 1, Hash: fold(members.Wanted.Hash, next.hash())}
}

func newTally(accepted []Acceptance) tally {
	t := tally{report: Report{Findings: []Finding{}, Notes: []Finding{}}, accepted: map[Mark][]Acceptance{}}
	for _, a := range accepted {
		t.accepted[a.Wanted] = append(t.accepted[a.Wanted], a)
	}
	return t
}

// Note records a remark.
func (t *tally) Note(finding Finding) { t.report.Notes = addFinding(t.report.Notes, finding) }

// Break records a break. finding.Seq says where it is for From, and 0 means that From does not excuse it.
func (t *tally) Break(finding Finding, b Break) {
	t.breakWhere(finding, b, func(a Acceptance) bool { return a.Found == b.Found })
}

// breakWhere is Break, where fits says which of the acceptances with the same Wanted may close it.
func (t *tally) breakWhere(finding Finding, b Break, fits func(Acceptance) bool) {
	if seq, ok := t.take(b.Wanted, fits); ok {
		t.close(seq, 1, finding)
		return
	}
	if finding.Seq != 0 && finding.Seq <= t.From {
		t.Note(finding)
		return
	}
	p := &t.pending
	p.findings = addFinding(p.findings, finding)
	if bundle(&p.all, b); len(p.singles) < maxSingles {
		p.singles = append(p.singles, b)
	} else {
		bundle(&p.rest, b)
	}
	if seq, ok := t.take(p.all.Wanted, func(Acceptance) bool { return true }); ok {
		t.close(seq, int(p.all.Wanted.Place), p.findings...)
		t.pending = pending{}
	}
}

func (t *tally) isAccepted(b Break) bool {
	return slices.ContainsFunc(t.accepted[b.Wanted], func(a Acceptance) bool { return a.Is(b) })
}

func (t *tally) take(wanted Mark, fits func(Acceptance) bool) (seq uint64, ok bool) {
	candidates := t.accepted[wanted]
	i := slices.IndexFunc(candidates, fits)
	if i < 0 {
		return 0, false
	}
	seq = candidates[i].Seq
	t.accepted[wanted] = slices.Delete(candidates, i, i+1)
	return seq, true
}

func (t *tally) close(seq uint64, count int, findings ...Finding) {
	t.report.Acknowledged += count
	for _, finding := range findings {
		finding.AcknowledgedBy = seq
		t.Note(finding)
	}
}

// settle counts the pending breaks as open.
func (t *tally) settle() {
	p, r := t.pending, &t.report
	for _, finding := range p.findings {
		r.Findings = addFinding(r.Findings, finding)
	}
	r.Breaks, r.Open.Breaks = r.Breaks+int(p.all.Wanted.Place), append(r.Open.Breaks, p.singles...)
	if p.rest != (Break{}) {
		r.Open.Breaks = append(r.Open.Breaks, p.rest)
	}
	t.pending = pending{}
}

func addFinding(findings []Finding, finding Finding) []Finding {
	if len(findings) == maxFindings {
		return findings
	}
	return append(findings, finding)
}
