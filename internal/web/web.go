// Package web has what the API and the console share: their parts, how a request is read,
// how an answer or an error is sent, and the streams and downloads that both offer.
package web

import (
	"context"
	"log/slog"
	"net/http"

	"ops-controller/internal/action"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/history"
	"ops-controller/internal/web/gate"
)

// Server has what the routes need.
type Server struct {
	Gate     *gate.Gate
	Runner   *action.Runner
	History  history.History
	Metrics  http.Handler
	Budget   *budget.Budget
	Scrubber *redact.Scrubber
	Logger   *slog.Logger
	// Closing ends when the server shuts down, and with it the streams that would otherwise never end.
	Closing context.Context
}

// Handler serves a request from a known caller. An error becomes the answer, unless that has begun.
type Handler func(w http.ResponseWriter, r *http.Request, caller auth.Caller) error

// Limited puts handler behind the rate limit and the quota.
func (s *Server) Limited(handler Handler) Handler {
	return func(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
		done, err := s.Gate.Throttle(caller)
		defer done()
		if err != nil {
			return err
		}
		return handler(w, r, caller)
	}
}
