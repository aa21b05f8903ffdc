// Package history is how callers read audit lines and operations. Every way of reading passes here, so roles hold on all.
package history

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"ops-controller/internal/auditlog/central"
	"ops-controller/internal/auditlog/feed"
	"ops-controller/internal/auditlog/index"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/config"
	"ops-controller/internal/operation/ledger"
)

// History is safe for concurrent use.
type History struct {
	*ledger.Ledger
	SelfCheck *SelfCheck
	Ends      *Ends
	Rules     func() *config.Rules
	// Central and Forwarder are nil without AUDIT_CENTRAL_URL.
	Central   *central.DB
	Forwarder *central.Forwarder
}

// maxFilterBytes bounds what an export's line says of its filter.
const maxFilterBytes = 4 << 10

var errRevoked = problem.New(problem.InvalidToken, "The token's rights have changed; ask again")

// reader returns the caller with the rights that it has by now, if those include reading.
func reader(caller auth.Caller) (auth.Caller, error) {
	caller, err := caller.Now()
	return caller, cmp.Or(err, caller.Principal.Require(auth.ReadOwn))
}

// scopeOf returns nil for a token that is not narrowed.
func scopeOf(caller auth.Caller) *query.Scope {
	if caller.Services == nil {
		return nil
	}
	return &query.Scope{Services: caller.Services, AlsoAttempts: !caller.May(auth.ReadAll)}
}

// servicesOf lists those that the caller may act on.
func (h History) servicesOf(caller auth.Caller) (services []string) {
	for service, actions := range h.Rules().For(caller.Principal).Services {
		if len(actions) > 0 {
			services = append(services, service)
		}
	}
	return services
}

// scope returns where to search, and the filter as narrow as the caller's role makes it.
func (h History) scope(caller auth.Caller, filter query.Filter) (query.Source, query.Filter, error) {
	caller, err := reader(caller)
	if err != nil {
		return nil, filter, err
	}
	if !caller.May(auth.ReadAll) {
		filter.Terms = append(slices.Clip(filter.Terms), query.Term{Field: "principal", Values: []string{caller.Name}, OrObserved: h.servicesOf(caller)})
	}
	if filter.Within = scopeOf(caller); filter.Within != nil && !filter.Within.AlsoAttempts && len(caller.Services) > 0 {
		filter = filter.With("resource", caller.Services...) // which an index or a search on the bytes can use
	}
	switch {
	case !filter.Fleet:
		return query.Files(h.Log.Snapshot), filter, nil
	case h.Central == nil:
		return nil, filter, problem.New(problem.BadRequest, "scope=fleet and host need a central history; set AUDIT_CENTRAL_URL")
	}
	return h.Central, filter, nil
}

// Page returns one page of lines.
func (h History) Page(ctx context.Context, caller auth.Caller, q query.Query) (page query.Page, err error) {
	var source query.Source
	if source, q.Filter, err = h.scope(caller, q.Filter); err != nil {
		return page, err
	}
	// Most pages are small. One that is not is read again with more room, so that it never holds some while it waits for the rest.
	const usualLineBytes, leastRoom = 768, 64 << 10
	for room := max(q.Limit*usualLineBytes, leastRoom); ; room *= 6 {
		if q.Room = room; room >= query.MaxPageBytes/2 {
			q.Room, room = 0, query.MaxPageBytes+query.MaxPageBytes/8
		}
		grant, err := budget.Take(ctx, budget.Work, searchBytes(q.Filter)+int64(room))
		if err != nil {
			return query.Page{}, err
		}
		if page, err = source.Page(ctx, q); !errors.Is(err, query.ErrNoRoom) {
			grant.Keep(heldBy(page))
			return page, err
		}
		grant.Release()
	}
}

// heldBy includes what it takes to send a page, or to show its largest line.
func heldBy(page query.Page) (bytes int64) {
	const sendBytes, showFactor = 64 << 10, 8
	largest := 0
	for _, entry := range page.Entries {
		bytes, largest = bytes+int64(cap(entry)), max(largest, len(entry))
	}
	return bytes + sendBytes + showFactor*int64(largest)
}

func searchBytes(filter query.Filter) int64 {
	if filter.Fleet {
		return central.SearchBytes
	}
	return query.SearchBytes
}

// search is scope, and takes the room to go through all matches.
func (h History) search(ctx context.Context, caller auth.Caller, filter query.Filter) (query.Source, query.Filter, error) {
	source, filter, err := h.scope(caller, filter)
	if err == nil {
		const outputBytes = 256 << 10
		_, err = budget.Take(ctx, budget.Work, searchBytes(filter)+outputBytes)
	}
	return source, filter, err
}

// Chart counts the matches into bars.
func (h History) Chart(ctx context.Context, caller auth.Caller, filter query.Filter, bars *index.Histogram) error {
	source, filter, err := h.search(ctx, caller, filter)
	if err == nil {
		err = query.Chart(ctx, source, filter, bars)
	}
	return err
}

// Export writes every match to out. Its own line comes first, so that no export goes unrecorded, even one that is cut short.
// asked is the filter as the caller gave it.
func (h History) Export(ctx context.Context, caller auth.Caller, filter query.Filter, format, asked string, out io.Writer) error {
	source, filter, err := h.search(ctx, caller, filter)
	if err == nil {
		err = h.Admit()
	}
	if err != nil {
		return err
	}
	line := caller.Entry(record.ActionExport, format)
	line.ResourceType, line.Detail = "audit", safetext.Cut(asked, maxFilterBytes)
	h.Record(caller, line)
	_, _, err = query.Export(ctx, source, filter, format, guardedWriter{out, caller})
	return err
}

// guardedWriter ends a download whose caller has lost its rights.
type guardedWriter struct {
	io.Writer
	caller auth.Caller
}

func (w guardedWriter) Write(data []byte) (int, error) {
	if w.caller.Revoked() {
		return 0, errRevoked
	}
	return w.Writer.Write(data)
}

// Follow passes on the matches after afterSeq, live, until ctx ends or the caller loses its rights.
func (h History) Follow(ctx context.Context, caller auth.Caller, filter query.Filter, afterSeq uint64, to query.Subscriber) error {
	_, filter, err := h.scope(caller, filter)
	if err != nil {
		return err
	}
	if filter.Fleet {
		return problem.New(problem.BadRequest, "Only this host's log can be followed; leave out scope=fleet and host")
	}
	if _, err := budget.Take(ctx, budget.Work, feed.FollowerBytes); err != nil {
		return err
	}
	guarded := to
	guarded.Line = func(seq uint64, text []byte) error {
		if caller.Revoked() {
			return errRevoked
		}
		// The allowlist can change without the token doing so.
		if entry := record.Parse(text); !caller.May(auth.ReadAll) && entry.Get("observed").Bool() && !slices.Contains(h.servicesOf(caller), entry.Get("resource").Str) {
			return nil
		}
		return to.Line(seq, text)
	}
	guarded.CaughtUp = func(seq uint64) error {
		if caller.Revoked() {
			return errRevoked
		}
		return to.CaughtUp(seq)
	}
	return query.Follow(ctx, h.Log, filter, afterSeq, guarded)
}
