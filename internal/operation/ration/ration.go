// Package ration keeps callers from pushing real history out of the log: by quotas, and by counting
// what comes in floods instead of giving each its line.
package ration

import (
	"log/slog"
	"slices"
	"time"

	"github.com/docker/go-units"

	"ops-controller/internal/auditlog"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
)

// Rations is safe for concurrent use.
type Rations struct {
	*coalescer
	usage *usage
	// allowance is the bytes a day for the attempts, logins and exports of a token that may not act.
	allowance int64
}

// New sizes the rations to the log. Wrote must be told of every line from now on.
func New(log *auditlog.Log, maxLogBytes int64, logger *slog.Logger) *Rations {
	const leastAllowance = 8 << 10
	return &Rations{
		coalescer: newCoalescer(log, maxLogBytes, logger), allowance: max(maxLogBytes/20, leastAllowance),
		usage: &usage{log: log, logger: logger, now: time.Now, began: log.Newest().Seq, tokens: map[string]*account{}},
	}
}

// Wrote counts a token's lines.
func (r *Rations) Wrote(token string, bytes int64, isReported bool) {
	r.usage.add(token, r.usage.now(), bytes, isReported)
}

// Busiest returns the token that wrote most in the last day, or "".
func (r *Rations) Busiest() (token string, bytes int64) { return r.usage.busiest() }

// Reserve holds bytes of the caller's quota until done is called, so that requests which come together cannot all pass.
// A refusal is counted towards a quota_exceeded line.
func (r *Rations) Reserve(caller auth.Caller, bytes int64) (done func(), err error) {
	if caller.Quota == 0 {
		return func() {}, nil
	}
	var used int64
	r.usage.with(caller.Name, func(a *account) {
		if used = r.usage.sum(a.all) + a.held; used+bytes <= caller.Quota {
			a.held += bytes
		}
	})
	if used+bytes <= caller.Quota {
		return func() { r.usage.with(caller.Name, func(a *account) { a.held -= bytes }) }, nil
	}
	r.Count(Refusal(caller, record.ActionQuotaExceeded, "requests were over the token's quota"))
	size := func(bytes int64) string { return units.BytesSize(float64(bytes)) }
	return func() {}, problem.New(problem.QuotaExceeded, "Token %s has used %s of its quota of %s of audit lines in 24 hours, and this takes %s more; wait, or raise its quota in the config file",
		caller.Name, size(used), size(caller.Quota), size(bytes))
}

// Refusal is the line for requests that were turned away before anyone looked at what they asked. Its action is also its error code.
func Refusal(caller auth.Caller, action, detail string) record.Entry {
	return record.Entry{
		Action: action, Resource: caller.Name, Actor: caller.DefaultActor(), Result: record.ResultError,
		Principal: caller.Name, IP: caller.IP, Detail: detail, Metadata: []record.Field{record.Text("error_code", action)},
	}
}

// Record writes the line of a caller's attempt. That ends with the day's allowance for a token that may not act,
// and for any token's refusals with its quota. The rest are counted.
func (r *Rations) Record(caller auth.Caller, line record.Entry) {
	hasAllowance, hasQuota := !caller.May(auth.Act), caller.Quota > 0 && line.Result != record.ResultOK
	fits := true
	if hasAllowance || hasQuota {
		bytes := line.MaxSize()
		r.usage.with(caller.Name, func(a *account) {
			if fits = (!hasAllowance || r.usage.sum(a.own)+a.held < r.allowance) && (!hasQuota || r.usage.sum(a.all)+a.held+bytes <= caller.Quota); fits {
				a.held += bytes
			}
		})
		if fits {
			defer r.usage.with(caller.Name, func(a *account) { a.held -= bytes })
		}
	}
	if fits {
		_ = r.log.Record(line) // a line that cannot be written is queued
		return
	}
	// Nothing that the caller typed is kept.
	r.Count(record.Entry{
		Action: line.Action, Actor: caller.DefaultActor(), Result: line.Result, Detail: countedDetail, Principal: caller.Name, IP: caller.IP,
		Metadata: slices.DeleteFunc(slices.Clone(line.Metadata), func(f record.Field) bool { return f.Key != "error_code" }),
	})
}
