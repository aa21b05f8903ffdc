// Package observer records what happens to the project's containers behind the controller's back.
//
// All that it knows is in one file: how far it has read, what it has made of that, and the lines that it is about to write.
// The file is synced before those lines are, so after a crash each deed still gets one line.
package observer

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
	"slices"
	"sync"
	"time"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/docker/deeds"
)

// Source is a Compose project or a Swarm stack.
type Source interface {
	Project() string
	Watch(ctx context.Context) (*docker.Watch, error)
}

// Options are what an Observer needs.
type Options struct {
	Source Source
	Engine *docker.Engine
	// OnlyFaults leaves out starts, stops and removals, which on Swarm are its own doing.
	OnlyFaults bool
	Log        *auditlog.Log
	// DayBytes bounds the lines of any 24 hours.
	DayBytes int64
	Path     string
	Logger   *slog.Logger
	// OnCrash is told of a service's first crash in a while. It must not block.
	OnCrash func(line record.Entry)
}

// Observer is safe for concurrent use.
type Observer struct {
	Options
	// slack is how far the daemon's clock may be from ours.
	slack time.Duration

	mu      sync.Mutex
	memory  memory
	savedAt time.Time
	// isDirty says that more than the cursor has changed since then.
	isDirty bool
	trouble string
}

const (
	tick      = 200 * time.Millisecond
	retryTime = time.Second
	// queuedEvents is far more than the daemon would queue before it dropped some in silence.
	queuedEvents = 4096
)

// New reads what the last run has left, and has the engine claim its own calls from now on.
func New(options Options) *Observer {
	o := &Observer{Options: options}
	if runtime.GOOS != "linux" || o.Engine.Socket() == "" {
		o.slack = 250 * time.Millisecond
	}
	o.load()
	o.memory.Deeds.Inherit(time.Now())
	o.Engine.ClaimWith(o.claim)
	return o
}

func (o *Observer) claim(target, verb string, grace, limit time.Duration) func(isAnswered bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	now := time.Now().Round(0)
	claim := &deeds.Claim{Target: target, Verb: verb, From: now.Add(-o.slack), Until: now.Add(limit), Grace: grace, IsOpen: true}
	o.memory.Deeds.Add(claim)
	if c := o.memory.Deeds.Containers[target]; c != nil && verb != "copy" {
		o.queue(o.memory.Teller.endLoop(c.Service, now, o.price))
	}
	o.save()
	return func(isAnswered bool) {
		o.mu.Lock()
		defer o.mu.Unlock()
		if isAnswered {
			claim.Until, claim.IsOpen = time.Now().Round(0).Add(o.slack), false
		} else {
			claim.Abandon()
		}
		o.save()
	}
}

// Run observes until ctx ends, through the daemon's absences.
func (o *Observer) Run(ctx context.Context) {
	for ctx.Err() == nil {
		if err := o.watch(ctx); ctx.Err() == nil {
			o.locked(func() { o.complain("cannot observe Docker; trying again", err) })
			select {
			case <-ctx.Done():
			case <-time.After(retryTime):
			}
		}
	}
	o.locked(func() {
		o.queue(o.memory.Teller.due(time.Now(), true, o.price))
		o.write(context.WithoutCancel(ctx))
		o.save()
	})
}

func (o *Observer) locked(work func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	work()
}

// complain says each trouble once, until it has passed.
func (o *Observer) complain(what string, err error) {
	if o.trouble != what {
		o.Logger.Warn(what, "error", err)
	}
	o.trouble = what
}

// watch lasts for one connection.
func (o *Observer) watch(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	began := time.Now().Round(0)
	w, err := o.Source.Watch(ctx)
	var snapshot []deeds.Container
	if err == nil {
		snapshot, err = w.Snapshot(ctx)
	}
	if err != nil {
		o.locked(func() { o.tell(ctx, o.memory.Deeds.Release(time.Now())) })
		return err
	}
	var from docker.Cursor
	o.locked(func() {
		if o.memory.Project != o.Source.Project() {
			o.memory.beginAnew(o.Source.Project(), began)
			o.memory.Deeds.Reconcile(snapshot, nil, began)
			o.save()
		}
		from = o.memory.Cursor
	})
	backlog, cursor, isWhole, err := w.Backlog(ctx, from)
	if err != nil {
		return err
	}
	live, ended := make(chan deeds.Event, queuedEvents), make(chan error, 1)
	go func() {
		defer close(live)
		ended <- w.Follow(ctx, cursor, func(e deeds.Event) error {
			select {
			case live <- e:
				return nil
			default:
				return errors.New("events come faster than they can be read")
			}
		})
	}()
	o.catchUp(ctx, w, backlog, cursor, isWhole, snapshot)
	o.follow(ctx, w, live)
	o.checkForShutdown(ctx, w)
	cancel()
	return <-ended
}

// catchUp is one step, so that no saved state has only a part of it.
func (o *Observer) catchUp(ctx context.Context, w *docker.Watch, backlog []deeds.Event, cursor docker.Cursor, isWhole bool, snapshot []deeds.Container) {
	facts, fresher := map[string]*deeds.Container{}, map[string]bool{}
	for i := range snapshot {
		facts[snapshot[i].ID] = &snapshot[i]
	}
	for i, e := range backlog {
		if _, isKnown := facts[e.ID]; !isKnown {
			facts[e.ID] = w.Inspect(ctx, e.ID)
		}
		backlog[i].Facts, fresher[e.ID] = facts[e.ID], fresher[e.ID] || e.IsLifecycle()
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	state, now := &o.memory.Deeds, time.Now()
	var before, since []deeds.Deed
	if !isWhole {
		before = state.Release(now.Add(time.Hour)) // nothing can follow them now
	}
	for _, e := range backlog {
		since = append(since, state.Feed(e)...)
	}
	inferred := slices.DeleteFunc(state.Reconcile(snapshot, fresher, now), o.isLeftOut)
	if !isWhole || len(inferred) > 0 {
		before = append(before, deeds.Deed{Action: deeds.Gap, At: o.memory.Cursor.At})
	}
	o.memory.Cursor, o.isDirty, o.trouble = cursor, true, ""
	o.tell(ctx, slices.Concat(before, inferred, since))
}

func (o *Observer) follow(ctx context.Context, w *docker.Watch, live <-chan deeds.Event) {
	ticks := time.NewTicker(tick)
	defer ticks.Stop()
	for ctx.Err() == nil {
		select {
		case e, isOpen := <-live:
			if !isOpen {
				return
			}
			o.take(ctx, w, e)
		case <-ticks.C:
			if len(live) == 0 {
				o.release(ctx, w)
			}
		}
	}
}

func (o *Observer) take(ctx context.Context, w *docker.Watch, e deeds.Event) {
	var wantsFacts bool
	if o.locked(func() { wantsFacts = e.ID != "" && o.memory.Deeds.WantsFacts(e) }); wantsFacts {
		if e.Facts = w.Inspect(ctx, e.ID); ctx.Err() != nil {
			return
		}
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if e.At.After(o.memory.Cursor.At) {
		o.memory.Cursor = docker.Cursor{At: e.At, IsAnchored: true}
	}
	if e.ID != "" {
		o.isDirty = o.isDirty || e.IsLifecycle()
		if told := o.memory.Deeds.Feed(e); told != nil {
			o.tell(ctx, told)
		}
	}
}

// release tells what has waited long enough. An inspect waits for a start that is under way, and so shows a slow restart.
func (o *Observer) release(ctx context.Context, w *docker.Watch) {
	var stopped []string
	now := time.Now().Add(-o.slack)
	o.locked(func() { stopped = o.memory.Deeds.DueStops(now) })
	for _, id := range stopped {
		if facts := w.Inspect(ctx, id); facts != nil && facts.State == deeds.Running {
			o.locked(func() { o.memory.Deeds.Postpone(id, time.Now()) })
		}
	}
	if stopped != nil {
		o.checkForShutdown(ctx, w)
	}
	if ctx.Err() == nil {
		o.locked(func() {
			o.memory.Deeds.Forget(now.Add(-time.Minute))
			o.tell(ctx, o.memory.Deeds.Release(now))
		})
	}
}

// checkForShutdown is needed since the daemon's own end looks like a person who stops each container.
func (o *Observer) checkForShutdown(ctx context.Context, w *docker.Watch) {
	if !w.IsListening(ctx) && ctx.Err() == nil {
		o.locked(func() { o.memory.Deeds.ExplainStops("as Docker shut down") })
	}
}
func (o *Observer) isLeftOut(d deeds.Deed) bool {
	return o.OnlyFaults && slices.Contains([]string{deeds.Start, deeds.Stop, deeds.Restart, deeds.Recreate, deeds.Remove}, d.Action)
}

// tell writes the lines that are due.
func (o *Observer) tell(ctx context.Context, told []deeds.Deed) {
	now := time.Now().Round(0)
	for _, d := range slices.DeleteFunc(told, o.isLeftOut) {
		if d.Action == deeds.Crash && o.memory.Teller.isFirstCrash(d) && o.OnCrash != nil {
			o.OnCrash(o.lineOf(d))
		}
		o.isDirty = true
		o.queue(o.memory.Teller.add(d, now, o.price))
	}
	o.queue(o.memory.Teller.due(now, false, o.price))
	o.write(ctx)
	// A cursor that is behind costs only a longer replay.
	if age := now.Sub(o.savedAt); o.isDirty && age > time.Second || age > time.Minute && o.memory.Cursor.At.After(o.savedAt) {
		o.save()
	}
}
