package central

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
)

const (
	forwardInterval = 250 * time.Millisecond
	spoolInterval   = time.Second
	longestPause    = 5 * time.Second
	// farewell is how long the last lines get at shutdown. What is left goes at the next start.
	farewell = time.Second
)

// Forwarder copies one host's lines to the database. The log must be opened with Hold.
type Forwarder struct {
	DB            *DB
	Log           *auditlog.Log
	Host          string
	SpoolMaxBytes int64
	Logger        *slog.Logger

	// copy is nil until the database has said how far it has got, and again after any error.
	copy *hostCopy

	mu       sync.Mutex
	progress progress
}

type progress struct {
	position logfiles.Position
	seq      uint64
	// caughtUp is when the copy was last known to be whole.
	caughtUp time.Time
	failing  bool
	lost     int64
}

// Lag is how far the copy is behind.
type Lag struct {
	Lines     uint64
	Time      time.Duration
	Failing   bool
	LostBytes int64
}

// Lag counts all lines as unsent until the database has first answered.
func (f *Forwarder) Lag() Lag {
	p, newest := f.update(func(*progress) {}), f.Log.Newest().Seq
	lag := Lag{Lines: newest - min(p.seq, newest), Failing: p.failing, LostBytes: p.lost}
	if lag.Lines > 0 && !p.caughtUp.IsZero() {
		lag.Time = time.Since(p.caughtUp)
	}
	return lag
}

func (f *Forwarder) update(change func(*progress)) progress {
	f.mu.Lock()
	defer f.mu.Unlock()
	change(&f.progress)
	return f.progress
}

// Run forwards until ctx ends.
func (f *Forwarder) Run(ctx context.Context) {
	f.update(func(p *progress) { p.caughtUp = time.Now() })
	// The spool has its own loop, since its cap must hold while a call to the database hangs.
	var spool sync.WaitGroup
	defer spool.Wait()
	spool.Go(func() {
		for sleep(ctx, spoolInterval) {
			f.trimSpool(ctx)
		}
	})
	for pause := time.Duration(0); sleep(ctx, pause); {
		err := f.Forward(ctx)
		wasFailing := f.Lag().Failing
		f.update(func(p *progress) { p.failing = err != nil })
		switch {
		case err == nil && wasFailing:
			f.Logger.Info("lines reach the central history again")
		case err != nil && !wasFailing && ctx.Err() == nil:
			f.Logger.Warn("cannot copy lines to the central history; they wait on this host", "error", err)
		}
		if pause = min(max(2*pause, forwardInterval), longestPause); err == nil {
			pause = forwardInterval
		}
	}
	last, cancel := context.WithTimeout(context.WithoutCancel(ctx), farewell)
	defer cancel()
	_ = f.Forward(last)
}

func sleep(ctx context.Context, pause time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(pause):
		return true
	}
}

// Forward sends every line up to the log's present head, and that head. It is not safe for concurrent use.
func (f *Forwarder) Forward(ctx context.Context) (err error) {
	started := time.Now()
	signed, newest, err := f.Log.SignedHead()
	if err != nil {
		return err
	}
	if f.copy == nil {
		if f.copy, err = f.DB.resume(ctx, f.Host); err != nil {
			return err
		}
	}
	if !f.copy.reached || f.copy.head != newest {
		head := signedHead{link: newest, note: string(signed), verifier: f.Log.Verifier().String()}
		err = f.copy.extend(ctx, f.Log.Snapshot, head, func(position logfiles.Position, seq uint64) {
			f.update(func(p *progress) { p.position, p.seq = position, seq })
		})
	}
	if err != nil {
		f.copy = nil
		f.DB.prepared.Store(false) // the database that answers next may be an empty one
		return err
	}
	f.update(func(p *progress) { p.seq, p.caughtUp = newest.Seq, started })
	return nil
}

func (f *Forwarder) trimSpool(ctx context.Context) {
	lost, err := f.Log.Release(ctx, f.update(func(*progress) {}).position, f.SpoolMaxBytes)
	if err != nil {
		f.Logger.Warn("cannot trim the spool of the central history", "error", err)
		return
	}
	if lost > 0 {
		f.update(func(p *progress) { p.lost += lost })
		detail := fmt.Sprintf("%d bytes of lines were dropped before they reached the central history, as its spool was full", lost)
		f.Logger.Error(detail, "setting", "AUDIT_CENTRAL_SPOOL_MAX_BYTES")
		_ = f.Log.Record(record.Repair(f.Log.Layout().Name(), record.CauseSpoolFull, detail, record.Number("bytes", lost))) // or it is queued
	}
}
