package auditlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/feed"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auditlog/retain"
	"ops-controller/internal/auditlog/signer"
	"ops-controller/internal/auditlog/verify"
	"ops-controller/internal/base/disk"
	"ops-controller/internal/base/redact"
)

// upkeepInterval keeps the head well under a second behind, and paces retries on a failing disk.
const upkeepInterval = 400 * time.Millisecond

// ErrClosed is returned by a log that has been closed.
var ErrClosed = feed.ErrClosed

// Options configures a Log. Path, MaxBytes and Key are required.
type Options struct {
	logfiles.Layout
	MaxBytes int64
	Key      *chain.Key
	// PreviousKey, if set, hands the chain over to Key.
	PreviousKey *chain.Key
	// Mode is for a first file. Later ones inherit theirs.
	Mode fs.FileMode
	// ArchiveMaxAge of 0 keeps archived files for ever.
	ArchiveMaxAge time.Duration
	// Hold keeps rotated files until Release is called.
	Hold bool

	Scrubber *redact.Scrubber
	Logger   *slog.Logger
	Observer Observer
	// Fallback gets each line that has to wait for the disk.
	Fallback func(line []byte)
	// OnRepair is told of each audit_repair line that damage causes, and OnFailure of each attempt to write that fails.
	// Neither may block.
	OnRepair  func(line record.Entry)
	OnFailure func(err error)
	// OnLines is told of the bytes that each append for a token takes.
	OnLines func(principal string, bytes int64, isReported bool)
	// OnDrop is told the time of the newest line that a rotation has dropped for good. It must not block.
	OnDrop func(newest time.Time)
	// Now defaults to time.Now.
	Now func() time.Time
}

// Observer is told what the log does, for metrics. Its methods must not block.
type Observer interface {
	Appended(lines int, took time.Duration)
	Synced(took time.Duration)
	WriteFailed()
	Dropped()
	Rotated()
	ArchiveFailed()
}

type nobody struct{}

func (nobody) Appended(int, time.Duration) {}
func (nobody) Synced(time.Duration)        {}
func (nobody) WriteFailed()                {}
func (nobody) Dropped()                    {}
func (nobody) Rotated()                    {}
func (nobody) ArchiveFailed()              {}

func (o *Options) now() time.Time {
	if o.Now != nil {
		return o.Now()
	}
	return time.Now()
}

// Log is an open audit log. It is safe for concurrent use.
type Log struct {
	options Options
	lock    *flock.Flock
	head    *signer.Keeper
	history *retain.History
	// acknowledging keeps a head from leaving with an audit_acknowledge line but without its breaks.
	acknowledging sync.RWMutex

	// Only the leader touches these.
	writer  *writer
	backlog backlog
	lines   []pendingLine
	crowded bool

	mu      sync.Mutex
	waiting []*request
	leading bool
	closed  bool
	status  Status

	stop       context.CancelFunc
	background sync.WaitGroup
}

// Status is the outcome of the last attempt to write.
type Status struct {
	// Err is nil while the log can be written.
	Err error
	// Queued counts the lines that wait for the disk.
	Queued int
}

// Open recovers the log and starts its upkeep. A full or failing disk does not stop it, as the log
// recovers from those by itself. A second writer, a wrong path or key, or a lack of permission does.
func Open(options Options) (*Log, error) {
	l, err := open(options)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	l.stop = stop
	l.background.Go(func() { l.keepUp(ctx) })
	if options.ArchiveDir != "" {
		l.background.Go(func() { l.writer.archiver.Run(ctx) })
	}
	return l, nil
}

func open(options Options) (*Log, error) {
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	options.Scrubber = cmp.Or(options.Scrubber, &redact.Scrubber{})
	options.Observer = cmp.Or[Observer](options.Observer, nobody{})
	lock, err := claim(options.Layout)
	if err != nil {
		return nil, err
	}
	head := signer.New(options.Layout, options.Key)
	l := &Log{options: options, lock: lock, head: head, stop: func() {}, writer: &writer{
		Options: options, head: head, feed: &feed.Feed{}, access: disk.Access{Mode: cmp.Or(options.Mode, 0o640)},
	}}
	l.history = &retain.History{
		Layout: options.Layout, Head: head, Logger: options.Logger, Now: options.now,
		Open: l.Snapshot, Checks: func() verify.Options { return l.verifyOptions(0) },
	}
	l.writer.archiver = retain.NewArchiver(l.history, retain.ArchiveOptions{
		Key: options.Key, MaxAge: options.ArchiveMaxAge, OnFailure: options.Observer.ArchiveFailed,
		NoteRepair: func(cause, detail string) { l.NoteRepair(cause, detail) },
	})
	err = l.Check()
	for _, lasting := range []error{disk.ErrLocked, ErrWrongKey, fs.ErrPermission, logfiles.ErrNotAFile, syscall.EISDIR, syscall.EROFS} {
		if errors.Is(err, lasting) {
			l.writer.close()
			return nil, errors.Join(err, lock.Close())
		}
	}
	return l, nil
}

// claim makes the data folder this process's own.
func claim(l logfiles.Layout) (*flock.Flock, error) {
	if err := disk.MakeDir(l.Disk(), l.Dir()); err != nil {
		return nil, err
	}
	lock := flock.New(l.Beside("audit.lock"), flock.SetPermissions(0o644))
	locked, err := lock.TryLock()
	if err == nil && !locked {
		err = fmt.Errorf("%s is %w", l.Path, disk.ErrLocked)
	}
	return lock, err
}

func (l *Log) keepUp(ctx context.Context) {
	ticker := time.NewTicker(upkeepInterval)
	defer ticker.Stop()
	for failing := false; ; {
		_, err := l.head.Save()
		if err != nil && !failing && !errors.Is(err, signer.ErrNotOpen) {
			l.options.Logger.Warn("the signed head is falling behind the audit log", "error", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			_ = l.Check() // Status has the outcome
		}
	}
}

// Status tells whether the log could be written at the last attempt.
func (l *Log) Status() Status {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.status
}

// Snapshot opens the history as acknowledged so far.
func (l *Log) Snapshot() (*logfiles.Snapshot, error) { return l.writer.snapshot() }

// Follow starts a follower of the lines from now on, which must be closed.
func (l *Log) Follow() *feed.Follower { return l.writer.feed.Follow() }

// Release lets go of the held files that a forwarder has sent. See [retain.History.Release].
func (l *Log) Release(ctx context.Context, position logfiles.Position, maxBytes int64) (unsent int64, err error) {
	return l.history.Release(ctx, position, maxBytes)
}

// Newest returns the link of the last line on disk.
func (l *Log) Newest() chain.Link {
	newest, _ := l.head.Progress()
	return newest
}

// SignedHead returns a head that covers every acknowledged line.
func (l *Log) SignedHead() (signed []byte, newest chain.Link, err error) {
	l.acknowledging.RLock()
	defer l.acknowledging.RUnlock()
	head, err := l.head.Current()
	if err != nil {
		return nil, chain.Link{}, cmp.Or(l.Status().Err, ErrClosed)
	}
	return l.options.Key.Sign(head), head.Newest, nil
}

// Layout says where the log's files are.
func (l *Log) Layout() logfiles.Layout { return l.options.Layout }

// Verifier returns the key that checks this log's heads.
func (l *Log) Verifier() chain.Verifier { return l.options.Key.Verifier() }

// Close writes what it still can, and signs the log as stopped.
func (l *Log) Close() error {
	l.stop()
	l.background.Wait()
	err := l.submit(&request{kind: closing})
	if errors.Is(err, ErrClosed) {
		return nil
	}
	if err != nil {
		err = fmt.Errorf("%d audit lines reached only the diagnostic log: %w", l.Status().Queued, err)
	}
	// A failed write may have left whole lines behind, and then the end is not certain.
	l.head.Update(func(h *chain.Head) { h.Stopped = !l.writer.tainted })
	if _, saveErr := l.head.Save(); l.writer.recovered {
		err = errors.Join(err, saveErr)
	}
	l.writer.close()
	l.writer.feed.Close()
	if l.options.ArchiveDir != "" {
		// What is not done in time is safe where it is, for the next start.
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_ = l.writer.archiver.Sweep(ctx)
		_, _ = l.head.Save() // with how far the archive has got
	}
	return errors.Join(err, l.lock.Close())
}
