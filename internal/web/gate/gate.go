// Package gate turns an HTTP request into a caller, or turns it away, for the API and the console alike.
package gate

import (
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/oklog/ulid/v2"
	"golang.org/x/time/rate"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/lazy"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/config"
	"ops-controller/internal/operation/ration"
	"ops-controller/internal/web/metrics"
)

// maxHeaderValueBytes keeps a caller from filling the log through the headers that it records.
const maxHeaderValueBytes = 1 << 10

// Gate is safe for concurrent use.
type Gate struct {
	Rules          func() *config.Rules
	TrustedProxies []netip.Prefix
	// RateLimit is in requests a second for each token. 0 is no limit.
	RateLimit float64
	Rations   *ration.Rations
	Metrics   *metrics.Metrics
	Scrubber  *redact.Scrubber

	limiters sync.Map // principal's name → *rate.Limiter
}

// BearerToken returns the token in the Authorization header, or "".
func BearerToken(r *http.Request) string {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// Authenticate returns the caller who holds token. A failure is counted towards an auth_failure line.
func (g *Gate) Authenticate(w http.ResponseWriter, r *http.Request, token string) (auth.Caller, error) {
	refusal := errNoToken
	if token != "" {
		if caller, known := g.Recognise(w, r, auth.DigestOf(token)); known {
			g.Scrubber.Learn(token)
			return caller, nil
		}
		refusal = errWrongToken
	}
	// Nothing that the caller typed is kept: not its headers, not even its path.
	g.Metrics.AuthFailed()
	g.Rations.Count(record.Entry{
		Action: record.ActionAuthFailure, Actor: record.ActorAnonymous, Result: record.ResultError, IP: g.clientIP(r),
		Detail: "a request had no valid token", Metadata: []record.Field{record.Text("error_code", string(refusal.Code))},
	})
	return auth.Caller{}, refusal
}

var (
	errNoToken    = problem.New(problem.Unauthorized, "The request has no token; send it as 'Authorization: Bearer <token>'")
	errWrongToken = problem.New(problem.InvalidToken, "The token is not valid; use OPS_CONTROLLER_TOKEN, or one that the config file lists")
)

// Recognise returns the caller whose token has this digest, if the rules in force have one. Stamp comes first.
func (g *Gate) Recognise(w http.ResponseWriter, r *http.Request, digest auth.Digest) (auth.Caller, bool) {
	principal, known := auth.Find(g.Rules().Tokens, digest)
	if !known {
		return auth.Caller{}, false
	}
	caller := auth.Caller{
		Principal: principal, Actor: headerValue(r, "X-Actor"), IP: g.clientIP(r), UserAgent: headerValue(r, "User-Agent"),
		RequestID: headerValue(r, requestIDHeader), ExecutionID: w.Header().Get(executionIDHeader),
		Lookup: func() (auth.Principal, bool) { return auth.Find(g.Rules().Tokens, digest) },
	}
	if caller.Actor == "" {
		caller.Actor = principal.DefaultActor()
	}
	return caller, true
}

// usualLineBytes is held of a quota for a request whose line is not known yet.
const usualLineBytes = 512

// Throttle refuses a caller that is over its rate or its quota. done must be called when the request has its line.
func (g *Gate) Throttle(caller auth.Caller) (done func(), err error) {
	if err := g.checkRate(caller); err != nil {
		return func() {}, err
	}
	return g.Rations.Reserve(caller, usualLineBytes)
}

func (g *Gate) checkRate(caller auth.Caller) error {
	if g.RateLimit == 0 {
		return nil
	}
	limiter, known := g.limiters.Load(caller.Name)
	if !known {
		limiter, _ = g.limiters.LoadOrStore(caller.Name, rate.NewLimiter(rate.Limit(g.RateLimit), max(int(g.RateLimit), 1)))
	}
	if limiter.(*rate.Limiter).Allow() {
		return nil
	}
	refusal := problem.New(problem.RateLimited, "Token %s is over its limit of %g requests a second; slow down, or raise OPS_RATE_LIMIT", caller.Name, g.RateLimit)
	g.Metrics.RateLimited()
	g.Rations.Count(ration.Refusal(caller, record.ActionRateLimited, "requests were over the rate limit"))
	return refusal
}

const (
	requestIDHeader   = "X-Request-Id"
	executionIDHeader = "X-Execution-Id"
)

var traceparent = lazy.Regexp(`^[0-9a-f]{2}-([0-9a-f]{32})-[0-9a-f]{16}-[0-9a-f]{2}`)

func headerValue(r *http.Request, name string) string {
	return safetext.Cut(strings.TrimSpace(r.Header.Get(name)), maxHeaderValueBytes)
}

// Stamp gives a response its request and execution ids.
func Stamp(w http.ResponseWriter, r *http.Request) {
	if id := headerValue(r, requestIDHeader); id != "" {
		w.Header().Set(requestIDHeader, id)
	}
	id := headerValue(r, executionIDHeader)
	if trace := traceparent().FindStringSubmatch(r.Header.Get("Traceparent")); id == "" && trace != nil && strings.Trim(trace[1], "0") != "" {
		id = trace[1]
	}
	if id == "" {
		id = ulid.Make().String()
	}
	w.Header().Set(executionIDHeader, id)
}

func (g *Gate) trusts(addr netip.Addr) bool {
	return slices.ContainsFunc(g.TrustedProxies, func(network netip.Prefix) bool { return network.Contains(addr) })
}

func parseAddr(text string) (netip.Addr, bool) {
	addr, err := netip.ParseAddr(strings.TrimSpace(text))
	if err != nil {
		var withPort netip.AddrPort
		withPort, err = netip.ParseAddrPort(strings.TrimSpace(text))
		addr = withPort.Addr()
	}
	return addr.Unmap().WithZone(""), err == nil // a zone can be any text
}

// clientIP reads X-Forwarded-For from the right, for as long as a trusted proxy vouches for the next address.
func (g *Gate) clientIP(r *http.Request) string {
	client, ok := parseAddr(r.RemoteAddr)
	if !ok {
		return ""
	}
	if !g.trusts(client) {
		return client.String()
	}
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")) {
		next, ok := parseAddr(hop)
		if !ok || !g.trusts(client) {
			break
		}
		client = next
	}
	return client.String()
}

// Forwarded returns the header X-Forwarded-<name>, if a trusted proxy sent it.
func (g *Gate) Forwarded(r *http.Request, name string) string {
	if peer, ok := parseAddr(r.RemoteAddr); !ok || !g.trusts(peer) {
		return ""
	}
	first, _, _ := strings.Cut(r.Header.Get("X-Forwarded-"+name), ",")
	return strings.TrimSpace(first)
}
