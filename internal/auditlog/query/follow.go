package query

import (
	"context"
	"errors"
	"time"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/base/budget"
)

// Subscriber receives a live log. An error from any of its functions ends the follow.
type Subscriber struct {
	// Line gets each match. The text is valid only during the call.
	Line func(seq uint64, text []byte) error
	// Gap is told of lines that were rotated away before they could be sent.
	Gap func(firstSeq, lastSeq uint64) error
	// CaughtUp is called whenever all is sent, and again after each Heartbeat of silence.
	CaughtUp  func(lastSeq uint64) error
	Heartbeat time.Duration
}

// Follow passes on every match after afterSeq, first from the files and then live, until ctx ends.
func Follow(ctx context.Context, log *auditlog.Log, filter Filter, afterSeq uint64, to Subscriber) error {
	f := &follow{log: log, sieve: newSieve(filter), to: to, sent: afterSeq}
	// The bulk of a long backlog goes first, or live lines would pile up behind it.
	if err := f.replay(ctx); err != nil {
		return err
	}
	follower := log.Follow()
	defer follower.Close()
	if err := f.replay(ctx); err != nil {
		return err
	}
	for {
		if err := to.CaughtUp(f.sent); err != nil {
			return err
		}
		wait, cancel := context.WithTimeout(ctx, to.Heartbeat)
		blocks, err := follower.Next(wait)
		cancel()
		if err != nil && (ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded)) {
			return err
		}
		for _, block := range blocks {
			for line := range block.Lines() {
				if err := f.send(line.Text); err != nil {
					return err
				}
			}
		}
	}
}

type follow struct {
	log   *auditlog.Log
	sieve *sieve
	to    Subscriber
	// sent is the last seq dealt with, whether it matched or not.
	sent uint64
}

// replay sends what the files hold after f.sent.
func (f *follow) replay(ctx context.Context) error {
	newest := f.log.Newest().Seq
	if f.sent >= newest {
		f.sent = newest // a higher seq is from before the log was restored, and would hide new lines
		return nil
	}
	room, err := budget.Take(ctx, budget.Work, SearchBytes)
	if err != nil {
		return err
	}
	defer room.Release()
	_, err = Files(f.log.Snapshot).EachSince(ctx, Filter{}, f.sent, f.send)
	return err
}

func (f *follow) send(line []byte) error {
	seq := chain.SeqOf(line)
	if seq <= f.sent {
		return nil
	}
	if seq > f.sent+1 {
		if err := f.to.Gap(f.sent+1, seq-1); err != nil {
			return err
		}
	}
	f.sent = seq
	if text, v := f.sieve.judge(line); v == matched {
		return f.to.Line(seq, text)
	}
	return nil
}
