package action

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/base/step"
	"ops-controller/internal/config"
	"ops-controller/internal/operation"
	"ops-controller/internal/operation/ledger"
	"ops-controller/internal/system/docker"
)

// MaxInFlight bounds the actions that run or wait for their resource.
const MaxInFlight = 256

// spareInFlight is for actions that need not wait, so that a queue for one resource holds up no other.
const spareInFlight = 32

var errShuttingDown = problem.New(problem.Interrupted, "The controller is shutting down; try again once it is back")

// Runner carries out actions.
type Runner struct {
	Systems
	Rules    func() *config.Rules
	Ledger   *ledger.Ledger
	Scrubber *redact.Scrubber
	Logger   *slog.Logger
	// Count is told of each line's action and result, for metrics.
	Count func(action, result string)

	locks locks

	mu       sync.Mutex
	inFlight map[*attempt]context.CancelCauseFunc
	draining bool
	finished sync.WaitGroup
}

// attempt is a request on its way.
type attempt struct {
	Request
	started time.Time
	tracker *operation.Tracker // nil until it is an operation
	// inherited is the line that an earlier process began for it, if one did.
	inherited *record.Entry
}

// Run checks a request, carries it out and records it. The line is on disk when Run returns, unless the
// request is async or a dry run. Run takes no context: an action goes on even if its caller hangs up.
func (r *Runner) Run(request Request) (Answer, error) {
	// An action can wait long, so it keeps no more of a large body than is stored.
	request.Subject, request.Links = request.Kind.subject(request.Subject), request.Short()
	a := &attempt{Request: request, started: time.Now()}
	_, locks, err := r.check(request)
	if request.DryRun && err != nil {
		return Answer{}, r.explain(err)
	}
	if request.DryRun {
		return Answer{Would: request.Kind.name, Subject: request.Subject}, nil
	}
	var ctx context.Context
	releaseQuota := func() {}
	if err == nil {
		if releaseQuota, err = r.Ledger.Reserve(a.Caller, new(r.line(a)).MaxSize()); err != nil {
			return Answer{}, err // which is counted instead of having a line
		}
		ctx, err = r.admit(a, locks)
	}
	if err != nil {
		releaseQuota()
		return r.conclude(a, outcome{}, err)
	}
	// The place in the queue is taken before an async answer, so that a caller's next request comes after this one.
	claim := r.locks.claim(locks, request.Kind.download)
	finish := func() (Answer, error) {
		defer r.leave(a)
		defer releaseQuota()
		defer claim.release() // after the line, so that lines stand in the order of the changes
		result, err := r.perform(ctx, a, claim)
		return r.conclude(a, result, err)
	}
	if request.Async && a.tracker != nil {
		go finish() //nolint:errcheck // the operation has the outcome
		return Answer{OK: true, Subject: request.Subject, OperationID: a.tracker.Operation().ID, Accepted: true}, nil
	}
	return finish()
}

// check goes by the rules and the token's rights as they are now, and returns what those allow.
func (r *Runner) check(request Request) (allow allowlist.List, locks []string, err error) {
	caller, err := request.Caller.Now()
	if err := cmp.Or(err, caller.Principal.Require(auth.Act), request.Malformed); err != nil {
		return allow, nil, err
	}
	allow = r.Rules().For(caller.Principal)
	if locks, err = request.Kind.check(allow, request); err != nil {
		return allow, nil, err
	}
	if request.Kind.confirmed && !request.Confirm && !request.DryRun {
		return allow, nil, problem.New(problem.Unconfirmed, `Set "confirm": true to %s %s, or "dry_run": true to try it without effect`,
			request.Kind.name, request.resource())
	}
	return allow, locks, nil
}

// admit takes the attempt in, and stores its intent. After it succeeds, leave must be called.
func (r *Runner) admit(a *attempt, locks []string) (context.Context, error) {
	if err := r.Ledger.Admit(); err != nil {
		return nil, err
	}
	ctx, cancel, err := r.enter(a, locks)
	if err != nil || a.Kind.readsOnly {
		return ctx, err
	}
	input, _ := json.Marshal(struct { // strings and bools cannot fail
		Subject
		Wait  bool  `json:"wait,omitempty"`
		Force bool  `json:"force,omitempty"`
		Pull  *bool `json:"pull,omitempty"`
	}{a.Subject, a.Wait, a.Force, a.Pull})
	op := operation.Operation{
		ID: operation.NewID(), Project: r.Backend.Project(), Type: a.Kind.name, Resource: a.resource(), Status: operation.Running,
		Actor: a.Caller.Actor, Principal: a.Caller.Name, RequestID: a.Caller.RequestID, ExecutionID: a.Caller.ExecutionID,
		Links: a.Links, StartedAt: operation.Time{Time: a.started}, Input: input,
	}
	if !a.Kind.download && !a.Kind.updates {
		cancel = nil
	}
	if a.tracker, err = r.Ledger.Begin(op, r.line(a), cancel); err != nil {
		r.leave(a)
	}
	return ctx, err
}

func (r *Runner) enter(a *attempt, locks []string) (context.Context, context.CancelCauseFunc, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.draining:
		return nil, nil, errShuttingDown
	case len(r.inFlight) >= MaxInFlight+spareInFlight, len(r.inFlight) >= MaxInFlight && !r.locks.areFree(locks):
		return nil, nil, problem.New(problem.Busy, "%d actions are under way already; try again when some have ended", MaxInFlight)
	case r.inFlight == nil:
		r.inFlight = map[*attempt]context.CancelCauseFunc{}
	}
	ctx, cancel := context.WithCancelCause(context.Background())
	r.inFlight[a] = cancel
	r.finished.Add(1)
	return ctx, cancel, nil
}

func (r *Runner) leave(a *attempt) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.inFlight[a](nil)
	delete(r.inFlight, a)
	r.finished.Done()
}

func (r *Runner) perform(ctx context.Context, a *attempt, claim *claim) (result outcome, err error) {
	defer func() {
		if fault := recover(); fault != nil {
			r.Logger.Error("an action panicked", "action", a.Kind.name, "panic", fault, "stack", string(debug.Stack()))
			err = problem.New(problem.Internal, "The action failed inside the controller, so its outcome is unknown; see the diagnostic log")
		}
		if err != nil && !isUpdatesOwn(err) {
			err = cmp.Or(context.Cause(ctx), err)
		}
	}()
	var steps step.Recorder = step.Discard{}
	var id string
	if a.tracker != nil {
		steps, id = a.tracker, a.tracker.Operation().ID
	}
	if err := claim.wait(ctx, steps); err != nil {
		return result, err
	}
	// The wait may have been long, and the rules may have changed in it.
	allow, _, err := r.check(a.Request)
	if err != nil {
		return result, err
	}
	allowNow := func() allowlist.List {
		if allow, _, err := r.check(a.Request); err == nil {
			return allow
		}
		return allowlist.List{}
	}
	result, err = a.Kind.perform(ctx, job{Request: a.Request, systems: r.Systems, allow: allow, allowNow: allowNow, claim: claim, operationID: id, steps: steps})
	if failure, ok := errors.AsType[*problem.Error](err); ok && failure.Code == problem.NotFound && a.Kind.resourceType == serviceType {
		err = failure.Hinting(r.absenceHint(ctx, a.Request))
	}
	return result, err
}

// conclude writes the attempt's one line, and ends its operation if it has one.
func (r *Runner) conclude(a *attempt, result outcome, err error) (Answer, error) {
	if errors.Is(err, docker.ErrLeftToNextStart) { // as after a crash, its stored intent stays
		failure := r.explain(err)
		failure.OperationID = a.tracker.Operation().ID
		return Answer{}, failure
	}
	answer, line := result.Answer, r.line(a)
	answer.OK, answer.Subject, answer.Detail = !a.Kind.readsOnly, a.Subject, r.Scrubber.Text(safetext.OneLine(answer.Detail))
	line.Detail = answer.Detail
	line.Metadata = append(line.Metadata, record.Number("duration_ms", time.Since(a.started).Milliseconds()))
	for _, state := range []record.Field{record.Text("before", result.before), record.Text("after", result.after), record.Text("dependants", strings.Join(result.dependants, ","))} {
		if state.Text != "" {
			line.Metadata = append(line.Metadata, state)
		}
	}
	var failure *problem.Error
	if err != nil {
		// What was done before the failure, or in spite of it, is told too.
		if failure = r.explain(err); answer.Detail != "" {
			failure = problem.New(failure.Code, "%s; %s", failure.Detail, answer.Detail).Hinting(failure.Hint)
		}
		line.Result, line.Detail = record.ResultError, failure.Detail
		line.Metadata = append(line.Metadata, record.Text("error_code", string(failure.Code)))
	}

	if a.tracker == nil {
		r.Ledger.Record(a.Caller, line)
	} else {
		op := a.tracker.Operation()
		op.Project, op.Output, answer.OperationID = line.Project, result.document(), op.ID
		if isUpdatesOwn(err) { // which says more than the step that failed
			op.Error = line.Detail
		}
		op.End(operation.StatusFor(err), line.Detail)
		r.Ledger.Finish(a.tracker, op, line)
	}
	r.Count(a.Kind.name, line.Result)
	if failure != nil {
		failure.OperationID = answer.OperationID
		return Answer{}, failure
	}
	return answer, nil
}

// line returns what is known of the attempt's line before it has an outcome.
func (r *Runner) line(a *attempt) record.Entry {
	if a.inherited != nil {
		return *a.inherited
	}
	// A refused name can be a megabyte of anything.
	const maxResourceBytes = 4 << 10
	line := a.Caller.Entry(a.Kind.name, safetext.Cut(r.Scrubber.Text(a.resource()), maxResourceBytes))
	line.ResourceType, line.Project = a.Kind.resourceType, r.Backend.Project()
	if a.Force && (a.Kind == Pull || a.Kind == Update) {
		line.Metadata = append(line.Metadata, record.Text("force", "true"))
	}
	if a.Tail > 0 {
		line.Metadata = append(line.Metadata, record.Number("tail", a.Tail))
	}
	return line
}

// explain returns a copy of err that is safe to show.
func (r *Runner) explain(err error) *problem.Error {
	known := problem.From(err, problem.Internal)
	return &problem.Error{Code: known.Code, Detail: r.Scrubber.Text(known.Detail), Hint: known.Hint}
}

func (s Subject) resource() string {
	return cmp.Or(s.Service, strings.Join(s.Services, ","), s.Model, s.Server)
}

// document is the operation's output.
func (o outcome) document() json.RawMessage {
	document, _ := json.Marshal(struct { // strings cannot fail
		Answer
		Before string `json:"before,omitempty"`
		After  string `json:"after,omitempty"`
	}{o.Answer, o.before, o.after})
	return document
}

// Drain refuses new actions and lets the others finish. Those still running when ctx ends are cut short, and recorded so.
func (r *Runner) Drain(ctx context.Context) {
	r.mu.Lock()
	r.draining = true
	r.mu.Unlock()
	stop := context.AfterFunc(ctx, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, cancel := range r.inFlight {
			cancel(problem.New(problem.Interrupted, "interrupted: the controller shut down while this ran, so the outcome is unknown"))
		}
	})
	defer stop()
	r.finished.Wait()
}
