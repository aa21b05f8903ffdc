package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"ops-controller/internal/auditlog/feed"
)

// heartbeat keeps proxies from closing a quiet stream, and shows both ends when the other has gone.
const heartbeat = 10 * time.Second

// stream is an answer of unknown length. It begins with its first byte, so that an error before that can still be the answer.
type stream struct {
	w      http.ResponseWriter
	header map[string]string
	begun  bool
}

func (s *stream) begin() {
	if s.begun {
		return
	}
	for name, value := range s.header {
		s.w.Header().Set(name, value)
	}
	s.w.WriteHeader(http.StatusOK)
	s.begun = true
}

// timed bounds one write, but not the time between two.
func (s *stream) timed(write func(*http.ResponseController) error) error {
	s.begin()
	control := http.NewResponseController(s.w)
	_ = control.SetWriteDeadline(time.Now().Add(writeTimeout))
	err := write(control)
	if err == nil {
		_ = control.SetWriteDeadline(time.Time{})
	}
	return err
}

func (s *stream) Write(data []byte) (n int, err error) {
	err = s.timed(func(*http.ResponseController) error {
		n, err = s.w.Write(data)
		return err
	})
	return n, err
}

// events is a stream of Server-Sent Events.
type events struct {
	stream
	// unsent says that something waits in the buffer. lastSent is when the client last got anything.
	unsent   bool
	lastSent time.Time
	stop     func()
}

// openEvents returns a context that also ends when the server shuts down. The stream must be closed.
func (s *Server) openEvents(w http.ResponseWriter, r *http.Request) (context.Context, *events) {
	ctx, cancel := context.WithCancel(r.Context())
	unlink := context.AfterFunc(s.Closing, cancel)
	return ctx, &events{
		// nginx holds a response back unless told not to.
		stream: stream{w: w, header: map[string]string{"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}},
		stop: func() {
			unlink()
			cancel()
		},
	}
}

func (e *events) printf(format string, args ...any) error {
	e.unsent = true
	_, err := fmt.Fprintf(&e.stream, format, args...)
	return err
}

// flush sends what waits, or else a heartbeat if one is due.
func (e *events) flush() error {
	if !e.unsent && time.Since(e.lastSent) < heartbeat/2 {
		return nil
	}
	if !e.unsent {
		if err := e.printf(": heartbeat\n\n"); err != nil {
			return err
		}
	}
	e.unsent, e.lastSent = false, time.Now()
	return e.timed((*http.ResponseController).Flush)
}

// close returns the error that ended the stream, if it can still be the answer.
func (e *events) close(err error) error {
	e.stop()
	if !e.begun {
		return err
	}
	if errors.Is(err, feed.ErrTooSlow) {
		_ = e.printf(": dropped for reading too slowly; reconnect with Last-Event-ID\n\n")
	}
	return nil
}
