package auditlog

import (
	"fmt"
	"slices"

	"ops-controller/internal/auditlog/record"
)

// The backlog is full at whichever bound it reaches first.
const (
	maxQueuedLines = 10_000
	maxQueuedBytes = 8 << 20
)

// QueuedError means that a line waits in memory, to be written in order once the disk recovers.
type QueuedError struct {
	Cause error
	// Written is closed when the line is on disk.
	Written <-chan struct{}
}

func (e *QueuedError) Error() string { return "the audit line is queued: " + e.Cause.Error() }
func (e *QueuedError) Unwrap() error { return e.Cause }

// backlog holds the lines that wait for the disk. It keeps the oldest, and counts the rest.
type backlog struct {
	lines   []pendingLine
	bytes   int
	dropped int
}

func (b *backlog) isFull() bool {
	return b.dropped > 0 || len(b.lines) >= maxQueuedLines || b.bytes >= maxQueuedBytes
}

func (b *backlog) add(lines ...pendingLine) {
	for _, line := range lines {
		line.body = slices.Clone(line.body)
		b.lines, b.bytes = append(b.lines, line), b.bytes+len(line.body)
	}
}

// putFirst is for repair lines, which stand right at the damage.
func (b *backlog) putFirst(lines []pendingLine) {
	for _, line := range lines {
		b.bytes += len(line.body)
	}
	b.lines = slices.Insert(b.lines, 0, lines...)
}

// notices returns the line to write after the backlog, if one is due. When probing,
// there must be some line, since only a write can show that the disk has recovered.
func (b *backlog) notices(name string, probing bool, failure error) []record.Entry {
	switch {
	case b.dropped > 0:
		detail := fmt.Sprintf("%d lines were dropped while the log could not be written; the diagnostic log has them", b.dropped)
		return []record.Entry{record.Repair(name, record.CauseDropped, detail, record.Number("count", b.dropped))}
	case probing && len(b.lines) == 0:
		return []record.Entry{record.Repair(name, record.CauseWriteFailed, "the log could not be written for a while: "+failure.Error())}
	}
	return nil
}

// markWritten forgets the first count lines, and the dropped ones if their notice was among them.
func (b *backlog) markWritten(count int) {
	if count > len(b.lines) {
		b.dropped, count = 0, len(b.lines)
	}
	for _, line := range b.lines[:count] {
		b.bytes -= len(line.body)
		if line.written != nil {
			close(line.written)
		}
	}
	if b.lines = b.lines[count:]; len(b.lines) == 0 {
		b.lines = nil
	}
}
