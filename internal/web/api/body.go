package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"math"
	"net/http"
	"strconv"
	"time"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/textfile"
	"ops-controller/internal/web/intake"
)

// writeTimeout drops a client that takes nothing for this long. The server has no overall one, as a pull can last hours.
const writeTimeout = 30 * time.Second

// readBody returns the body as UTF-8 within its bounds, whatever its Content-Type.
func readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, intake.MaxBodyBytes))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, problem.New(problem.TooLarge, "The body is larger than 1 MiB; send less at a time")
	}
	if err != nil {
		return nil, problem.New(problem.BadRequest, "The body did not arrive whole: %v", err)
	}
	body = textfile.Decode(body)
	return body, intake.CheckDepth(body)
}

// send answers with a JSON document.
func send(w http.ResponseWriter, status int, document []byte) {
	Send(w, status, "application/json", document)
}

// Send answers with a whole document.
func Send(w http.ResponseWriter, status int, contentType string, document []byte) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Content-Length", strconv.Itoa(len(document)))
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	w.WriteHeader(status)
	_, _ = w.Write(document) //nolint:gosec // HTML comes only from html/template, and the rest is sent with nosniff
}

func marshal[T any](value T) ([]byte, error) {
	var document bytes.Buffer
	encoder := json.NewEncoder(&document)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return document.Bytes(), err
}

func respond[T any](w http.ResponseWriter, status int, value T) error {
	document, err := marshal(value)
	if err == nil {
		send(w, status, document)
	}
	return err
}

// respondWith answers with an object of one member, unless there is an error.
func respondWith[T any](w http.ResponseWriter, status int, name string, value T, err error) error {
	if err != nil {
		return err
	}
	return respond(w, status, map[string]T{name: value})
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
	if failure.Code == problem.Busy {
		w.Header().Set("Retry-After", "5")
	}
	_ = respond(w, failure.Code.Status(), failure) // strings cannot fail
}
