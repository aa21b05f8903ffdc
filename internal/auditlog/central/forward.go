package central

import (
	"context"
	"errors"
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
	// A host with nothing to send looks whether its rows are still there, ever less often.
	firstLookDelay   = 2 * time.Second
	longestLookDelay = 30 * time.Second
	// farewell is how long the last lines get at shutdown. What is left goes at the next start.
	farewell = time.Second
)

// Forwarder copies one host's lines to the database. The log must be opened with Hold.
type Forwarder struct {
	DB   *DB
	Log  *auditlog.Log
	Host string
	// HostIsGuess lets a name under which the database already has this history prevail. KeepHost is told the outcome.
	HostIsGuess   bool
	KeepHost      func(name string) error
	SpoolMaxBytes int64
	Logger        *slog.Logger

	// copy is how far the database has got. It is not current at first, nor after any error.
	copy       *hostCopy
	isCurrent  bool
	nextLook   time.Time
	lookDelay  time.Duration
	toldShared bool

	mu       sync.Mutex
	progress progress
}

type progress struct {
	name     string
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
func (f *Forwarder) Forward(ctx context.Context) error {
	err := f.forward(ctx)
	if errors.Is(err, errMoved) {
		err = f.forward(ctx)
	}
	return err
}

func (f *Forwarder) forward(ctx context.Context) error {
	started := time.Now()
	signed, newest, err := f.Log.SignedHead()
	if err != nil {
		return err
	}
	if !f.isCurrent {
		err = f.resume(ctx)
	}
	if err == nil {
		err = f.sendUpTo(ctx, signedHead{link: newest, note: string(signed), verifier: f.Log.Verifier().String()})
	}
	if f.isCurrent = err == nil; err != nil {
		// The server that answers next may be another, or an empty one.
		f.DB.primary.Reset()
		f.DB.prepared.Store(false)
		return err
	}
	f.update(func(p *progress) { p.seq, p.caughtUp = newest.Seq, started })
	return nil
}

func (f *Forwarder) resume(ctx context.Context) error {
	host, err := f.name(ctx)
	if err != nil {
		return err
	}
	resumed, found, err := f.DB.resume(ctx, host, f.copy)
	if err != nil {
		return err
	}
	if f.copy = resumed; found == rewound {
		f.Logger.Warn("the central history has lost rows, as after a restore; those that this host still has are sent again", "host", host)
		f.update(func(p *progress) { p.position, p.seq = logfiles.Position{}, 0 })
	}
	return nil
}

func (f *Forwarder) sendUpTo(ctx context.Context, head signedHead) error {
	if f.copy.reached && f.copy.head == head.link {
		if time.Now().Before(f.nextLook) {
			return nil
		}
		f.lookDelay = min(2*f.lookDelay, longestLookDelay)
		f.nextLook = time.Now().Add(f.lookDelay)
		return f.copy.look(ctx)
	}
	err := f.copy.extend(ctx, f.Log.Snapshot, head, func(position logfiles.Position, seq uint64) {
		f.update(func(p *progress) { p.position, p.seq = position, seq })
	})
	f.lookDelay, f.nextLook = firstLookDelay, time.Now().Add(firstLookDelay)
	if f.copy.isShared && !f.toldShared {
		f.toldShared = true
		f.Log.NoteRepair(record.CauseSharedName,
			fmt.Sprintf("another running controller sends its lines to the central history as %s too; give each its own OPS_HOST_NAME", f.copy.host))
	}
	return err
}

// Verify checks this host's rows against its own key.
func (f *Forwarder) Verify(ctx context.Context) (HostReport, error) {
	name := f.update(func(*progress) {}).name
	if name == "" {
		return HostReport{}, unavailable(errors.New("it has not answered yet"))
	}
	return f.DB.Verify(ctx, name, f.Log.Verifier().String(), 0)
}

func (f *Forwarder) name(ctx context.Context) (name string, err error) {
	if name = f.update(func(*progress) {}).name; name != "" {
		return name, nil
	}
	if name = f.Host; f.HostIsGuess {
		if name, err = f.DB.findHost(ctx, f.Log.Snapshot, f.Host); err != nil {
			return "", err
		}
	}
	if f.KeepHost != nil {
		if err := f.KeepHost(name); err != nil {
			f.Logger.Warn("cannot keep this host's name in the data folder", "host", name, "error", err)
		}
	}
	f.update(func(p *progress) { p.name = name })
	return name, nil
}

func (f *Forwarder) trimSpool(ctx context.Context) {
	lost, err := f.Log.Release(ctx, f.update(func(*progress) {}).position, f.SpoolMaxBytes)
	if err != nil {
		f.Logger.Warn("cannot trim the spool of the central history", "error", err)
		return
	}
	if lost > 0 {
		f.update(func(p *progress) { p.lost += lost })
		f.Log.NoteRepair(record.CauseSpoolFull,
			fmt.Sprintf("%d bytes of lines were dropped before they reached the central history, as its spool was full; see AUDIT_CENTRAL_SPOOL_MAX_BYTES", lost),
			record.Number("bytes", lost))
	}
}
