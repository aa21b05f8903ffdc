package web

import (
	"bytes"
	"encoding/json"
	"math"
	"net/http"
	"strconv"
	"time"

	"ops-controller/internal/base/problem"
)

// writeTimeout drops a client that takes nothing for this long. The server has no overall one, as a pull can last hours.
const writeTimeout = 30 * time.Second

// SendJSON answers with a JSON document.
func SendJSON(w http.ResponseWriter, status int, document []byte) {
	Send(w, status, "application/json", document)
}

// Send answers with a whole document.
func Send(w http.ResponseWriter, status int, contentType string, document []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(document)))
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	w.WriteHeader(status)
	_, _ = w.Write(document)
}

func marshal[T any](value T) ([]byte, error) {
	var document bytes.Buffer
	encoder := json.NewEncoder(&document)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return document.Bytes(), err
}

// Respond answers with a value as JSON.
func Respond[T any](w http.ResponseWriter, status int, value T) error {
	document, err := marshal(value)
	if err == nil {
		SendJSON(w, status, document)
	}
	return err
}

// Explain returns err as it may be shown, and notes one that nobody foresaw in the diagnostic log.
func (s *Server) Explain(r *http.Request, err error) problem.Error {
	failure := *problem.From(err, problem.Internal)
	if failure.Code == problem.Internal && r.Context().Err() == nil {
		s.Logger.Error("a request failed", "error", err)
	}
	failure.Detail = s.Scrubber.Text(failure.Detail)
	return failure
}

// Fail answers with an error.
func (s *Server) Fail(w http.ResponseWriter, r *http.Request, err error) {
	failure := s.Explain(r, err)
	if failure.Code == problem.Unauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	if failure.Code == problem.RateLimited {
		w.Header().Set("Retry-After", strconv.Itoa(int(math.Ceil(1/s.Gate.RateLimit))))
	}
	if failure.Code == problem.QuotaExceeded {
		w.Header().Set("Retry-After", "3600")
	}
	if failure.Code == problem.Busy {
		w.Header().Set("Retry-After", "5")
	}
	_ = Respond(w, failure.Code.Status(), failure) // strings cannot fail
}
