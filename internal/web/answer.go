package web

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"math"
	"net/http"
	"strconv"
	"sync"
	"time"

	"ops-controller/internal/base/problem"
)

// writeTimeout drops a client that takes nothing for this long. The server has no overall one, as a pull can last hours.
const writeTimeout = 30 * time.Second

// SendJSON answers with a JSON document.
func SendJSON(w http.ResponseWriter, status int, document []byte) {
	Send(w, status, "application/json", document)
}

// Send answers with a whole document, given in parts that are never joined.
func Send(w http.ResponseWriter, status int, contentType string, parts ...[]byte) {
	length := 0
	for _, part := range parts {
		length += len(part)
	}
	w.Header().Set("Content-Length", strconv.Itoa(length))
	if len(parts) == 1 {
		begin(w, status, contentType)
		_, _ = w.Write(parts[0])
		return
	}
	_ = Write(w, status, contentType, func(out io.Writer) error { // only the caller's leaving can fail it
		for _, part := range parts {
			_, _ = out.Write(part)
		}
		return nil
	})
}

var writeBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 32<<10) }}

// Write answers with a document as fill makes it. The caller must take all of it within the write timeout.
func Write(w http.ResponseWriter, status int, contentType string, fill func(io.Writer) error) error {
	begin(w, status, contentType)
	buffered := writeBuffers.Get().(*bufio.Writer)
	defer writeBuffers.Put(buffered)
	defer buffered.Reset(nil)
	buffered.Reset(w)
	return cmp.Or(fill(buffered), buffered.Flush())
}

func begin(w http.ResponseWriter, status int, contentType string) {
	w.Header().Set("Content-Type", contentType)
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	w.WriteHeader(status)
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
	drain(w, r, failure.Code)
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
