package auditlog

import (
	"context"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auditlog/verify"
)

// Verify checks the running log's files. Breaks up to the seq from become notes.
func (l *Log) Verify(ctx context.Context, from uint64) (chain.Report, error) {
	// What was done to the files just now gets its line first, and audit.head is put right. A disk that fails stops no check.
	_ = l.Check()
	_, _ = l.head.Save()
	report, err := verify.Files(ctx, l.options.Layout, l.Snapshot, l.verifyOptions(from))
	if err == nil && !report.OK {
		l.history.Forget() // or files that an earlier check has proved would expire, and take the break with them
	}
	// A break that was mended must not come back under its old acknowledgement. With a forwarder, that may be for the central copy.
	if stale := (chain.Open{Stale: report.Open.Stale}); err == nil && report.OK && from == 0 && stale.Stale != nil && !l.options.Hold {
		_ = l.head.Change(func(h chain.Head) chain.Head { return h.Accept(stale, 0) }, nil) // or at the next check
	}
	return report, err
}

func (l *Log) verifyOptions(from uint64) verify.Options {
	options := verify.Options{Keys: l.options.keys(), From: from}
	if _, err := l.head.Current(); err == nil {
		options.Head = l.head.Current
	}
	return options
}

// Acknowledge writes line, and signs that it closes these breaks. It returns the line's seq.
// The line alone closes nothing, since after a crash anyone could have added one.
func (l *Log) Acknowledge(line record.Entry, open chain.Open) (uint64, error) {
	l.writer.archiver.Doubt() // so that a damaged copy of audit.log.1 is made anew while that can be done
	l.acknowledging.Lock()
	seq, err := l.Append(line)
	if err == nil {
		err = l.head.Change(func(h chain.Head) chain.Head { return h.Accept(open, seq) }, nil)
	}
	l.acknowledging.Unlock()
	l.history.Forget()
	l.writer.archiver.Wake()
	return seq, err
}
