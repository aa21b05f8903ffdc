package web

import (
	"io"
	"net/http"
	"strconv"
	"time"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/operation/ration"
	"ops-controller/internal/web/conns"
	"ops-controller/internal/web/intake"
)

// Route is a handler, and how it draws on the memory budget.
type Route struct {
	Handler
	// IsAction gives a usual request from a token that may act its place among the actions, which no other load can use up.
	IsAction bool
	// Work is what the handler needs whatever it is asked.
	Work int64
	// Following, if set, serves a request with follow=true instead.
	Following *Route
}

// ListBytes is the Work of a route that lists what an outside system has, or the metrics.
const ListBytes = 512 << 10

// Serve runs a route for a known caller, within the budget.
func (s *Server) Serve(w http.ResponseWriter, r *http.Request, caller auth.Caller, route Route) error {
	if route.Following != nil {
		if follows, _ := strconv.ParseBool(r.URL.Query().Get("follow")); follows { // the handler refuses a bad value
			route = *route.Following
		}
	}
	conn := conns.Of(r)
	bytes, isHeavy := conns.Bytes(r)
	share := budget.Requests
	if route.IsAction && route.Work == 0 && !isHeavy && caller.May(auth.Act) && r.ContentLength <= budget.Included/4 {
		share = budget.Actions
	}
	ctx, closeAccount := s.Budget.Open(r.Context(), caller.Name)
	defer closeAccount()
	defer conn.Release()
	if !isHeavy {
		conn.Claim() // so that it gets its 429 rather than be closed while it waits
	}
	_, err := budget.Take(ctx, share, bytes+budget.Included)
	if err == nil {
		conn.Claim()
		_, err = budget.Take(ctx, budget.Work, route.Work)
	}
	if err == nil {
		return route.Handler(w, r.WithContext(ctx), caller)
	}
	if route.IsAction {
		s.Gate.Rations.Count(ration.Refusal(caller, record.ActionBusy, "actions were refused for lack of memory"))
	}
	return err
}

// drain reads the body of a request that is refused for now. Otherwise a caller that is still sending would see a reset, and not the answer.
func drain(w http.ResponseWriter, r *http.Request, code problem.Code) {
	if code.Status() == http.StatusTooManyRequests && r.ContentLength != 0 && r.Header.Get("Expect") == "" {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(5 * time.Second))
		_, _ = io.CopyN(io.Discard, r.Body, intake.MaxBodyBytes+1)
	}
}
