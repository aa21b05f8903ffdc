package auditlog

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/record"
)

type requestKind int

const (
	allOrNone requestKind = iota
	queueOnFailure
	checking
	closing
)

// request is one caller's lines on their way through the leader.
type request struct {
	kind  requestKind
	at    time.Time
	text  []byte // the lines' bodies, one after the other
	ends  []int  // where each ends in text
	woken chan bool

	firstSeq uint64
	err      error
}

var requests = sync.Pool{New: func() any { return &request{woken: make(chan bool, 1)} }}

// Append writes entries as consecutive lines, and returns the first one's seq once all are synced.
// After an error none is written, unless a rotation had split them: then the rest follow when they can.
func (l *Log) Append(entries ...record.Entry) (firstSeq uint64, err error) {
	return l.append(allOrNone, entries)
}

// Record writes the line of something that has already happened, so it does not give up:
// if the disk fails, it returns a *QueuedError and writes the line later.
func (l *Log) Record(entry record.Entry) error {
	_, err := l.append(queueOnFailure, []record.Entry{entry})
	return err
}

// NoteRepair records damage to the history that was found away from the writer.
func (l *Log) NoteRepair(cause, detail string, more ...record.Field) {
	line := record.Repair(l.options.Name(), cause, detail, more...)
	l.options.announce(line)
	_ = l.Record(line) // or it is queued
}

// Check looks for damage, writes what is queued, and reports whether the log can be written.
func (l *Log) Check() error {
	return l.submit(&request{kind: checking})
}

func (l *Log) append(kind requestKind, entries []record.Entry) (uint64, error) {
	started := time.Now()
	r := requests.Get().(*request)
	defer func() {
		if cap(r.text) <= 2*partBytes { // which holds a full batch of usual events
			requests.Put(r)
		}
	}()
	*r = request{kind: kind, text: r.text[:0], ends: r.ends[:0], woken: r.woken}
	for i := range entries {
		r.text = entries[i].AppendBody(r.text, l.options.Scrubber)
		r.ends = append(r.ends, len(r.text))
	}
	err := l.submit(r)
	if _, isQueued := errors.AsType[*QueuedError](err); (err == nil || isQueued) && l.options.OnLines != nil && len(entries) > 0 && entries[0].Principal != "" {
		l.options.OnLines(entries[0].Principal, int64(len(r.text))+int64(len(entries))*record.StoredSize(0), entries[0].Reported)
	}
	if err != nil {
		return 0, err
	}
	l.options.Observer.Appended(len(entries), time.Since(started))
	return r.firstSeq, nil
}

// submit waits until r is done, by another leader or by leading.
func (l *Log) submit(r *request) error {
	if r.woken == nil {
		r.woken = make(chan bool, 1)
	}
	l.mu.Lock()
	if l.closed {
		l.mu.Unlock()
		return ErrClosed
	}
	l.closed = r.kind == closing
	r.at = l.options.now()
	l.waiting = append(l.waiting, r)
	leads := !l.leading
	l.leading = true
	l.mu.Unlock()
	if leads || <-r.woken {
		l.lead(r)
	}
	return r.err
}

// lead commits all that waits, own included, and passes the lead to whoever came meanwhile.
func (l *Log) lead(own *request) {
	if l.crowded {
		// The writers that the last sync released are about to come back. Let them share this one.
		runtime.Gosched()
	}
	l.mu.Lock()
	batch := l.waiting
	l.waiting = make([]*request, 0, len(batch))
	status := l.status
	l.mu.Unlock()

	status = l.commit(batch, status)
	l.crowded = len(batch) > 1
	l.mu.Lock()
	l.status = status
	l.mu.Unlock()
	for _, r := range batch {
		if r != own {
			r.woken <- false
		}
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.leading = len(l.waiting) > 0; l.leading {
		l.waiting[0].woken <- true
	}
}

// commit writes the backlog and then the batch, and gives each request its outcome.
func (l *Log) commit(batch []*request, previous Status) Status {
	err := l.writer.prepare()
	l.backlog.putFirst(l.ownLines(l.writer.repairs...))
	l.writer.repairs = nil

	probing := previous.Err != nil && !slices.ContainsFunc(batch, func(r *request) bool { return len(r.ends) > 0 })
	notices := l.ownLines(l.backlog.notices(l.options.Name(), probing, previous.Err)...)
	lines := append(append(l.lines[:0], l.backlog.lines...), notices...)
	ahead := len(lines)
	var stamp string
	for i, r := range batch {
		if i == 0 || r.at.UnixMilli() != batch[i-1].at.UnixMilli() {
			stamp = r.at.UTC().Format(record.TimeLayout)
		}
		start := 0
		for _, end := range r.ends {
			lines = append(lines, pendingLine{stamp: stamp, body: r.text[start:end], continues: start > 0})
			start = end
		}
	}
	l.lines = lines
	defer clear(lines)

	seq, written := l.writer.tip.Seq+1, 0
	if err == nil {
		written, err = l.writer.write(lines)
	}
	l.backlog.markWritten(min(written, ahead))
	for _, r := range batch {
		r.firstSeq = seq + uint64(ahead)
		own := lines[ahead : ahead+len(r.ends)]
		if done := max(written-ahead, 0); done < len(own) || len(own) == 0 {
			r.err = l.settleFailure(r.kind, own, done, err)
		}
		ahead += len(own)
	}
	l.logChange(previous.Err, err)
	return Status{Err: err, Queued: len(l.backlog.lines)}
}

// settleFailure queues those of a request's lines that must still be written, and returns its error.
func (l *Log) settleFailure(kind requestKind, lines []pendingLine, written int, cause error) error {
	if kind == allOrNone && written > 0 {
		l.backlog.add(lines[written:]...)
	}
	if kind != queueOnFailure {
		return cause
	}
	line := lines[0]
	if l.options.Fallback != nil {
		l.options.Fallback(chain.Unlinked(line.stamp, line.body))
	}
	if l.backlog.isFull() {
		l.backlog.dropped++
		l.options.Observer.Dropped()
		return cause
	}
	line.written = make(chan struct{})
	l.backlog.add(line)
	return &QueuedError{Cause: cause, Written: line.written}
}

func (l *Log) ownLines(entries ...record.Entry) []pendingLine {
	var lines []pendingLine
	for _, entry := range entries {
		stamp := l.options.now().UTC().Format(record.TimeLayout)
		lines = append(lines, pendingLine{stamp: stamp, body: entry.AppendBody(nil, l.options.Scrubber)})
	}
	return lines
}

func (l *Log) logChange(previous, current error) {
	if current != nil {
		l.options.Observer.WriteFailed()
		if l.options.OnFailure != nil {
			l.options.OnFailure(current)
		}
	}
	if previous == nil && current != nil {
		l.options.Logger.Error("cannot write the audit log; lines wait in memory until it can be written", "error", current)
	} else if previous != nil && current == nil {
		l.options.Logger.Info("the audit log can be written again")
	}
}
