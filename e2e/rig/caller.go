package rig

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// Caller sends requests, and holds each answer to the OpenAPI document.
type Caller struct {
	t      testing.TB
	URL    string
	HTTP   *http.Client
	header http.Header
}

// NewCaller talks to a controller that the rig did not start.
func NewCaller(t testing.TB, url string) Caller {
	return Caller{t: t, URL: url, HTTP: http.DefaultClient, header: http.Header{}}
}

// With returns a caller that also sends this header.
func (c Caller) With(name, value string) Caller {
	c.header = c.header.Clone()
	c.header.Set(name, value)
	return c
}

// As returns a caller with the token of this name.
func (c Caller) As(name string) Caller { return c.With("Authorization", "Bearer "+Token(name)) }

// Answer is a whole response.
type Answer struct {
	gjson.Result
	t      testing.TB
	Status int
	Header http.Header
	Body   string
}

// Is requires the status, and asserts members as Has does.
func (a Answer) Is(status int, pairs ...string) Answer {
	a.t.Helper()
	require.Equal(a.t, status, a.Status, a.Body)
	Has(a.t, a.Result, pairs...)
	return a
}

// Open sends a request, and leaves the body to the caller.
func (c Caller) Open(ctx context.Context, method, path, body string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, c.URL+path, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header = c.header
	return c.HTTP.Do(request)
}

// Try is for a request that may find no server, and for load. It checks nothing.
func (c Caller) Try(ctx context.Context, method, path, body string) (Answer, error) {
	response, err := c.Open(ctx, method, path, body)
	if err != nil {
		return Answer{t: c.t}, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	return Answer{Result: gjson.ParseBytes(text), t: c.t, Status: response.StatusCode, Header: response.Header, Body: string(text)}, err
}

// Do sends a request that must be answered.
func (c Caller) Do(method, path, body string) Answer {
	c.t.Helper()
	answer, err := c.Try(c.t.Context(), method, path, body)
	require.NoError(c.t, err)
	checkAgainstOpenAPI(c.t, method, path, answer)
	return answer
}

// Get is Do for GET.
func (c Caller) Get(path string) Answer {
	c.t.Helper()
	return c.Do(http.MethodGet, path, "")
}

// Post is Do for POST.
func (c Caller) Post(path, body string) Answer {
	c.t.Helper()
	return c.Do(http.MethodPost, path, body)
}

// Entries returns the lines that a query finds.
func (c Caller) Entries(query string) []gjson.Result {
	c.t.Helper()
	return c.Get("/audit?" + query).Is(http.StatusOK).Get("entries").Array()
}

// Operation returns an operation as it stands.
func (c Caller) Operation(id string) gjson.Result {
	c.t.Helper()
	return c.Get("/operations/" + id).Is(http.StatusOK).Get("data")
}

// AwaitOperation returns an operation once the path in it has a value.
func (c Caller) AwaitOperation(id, path string) (op gjson.Result) {
	c.t.Helper()
	Await(c.t, path, func() bool {
		op = c.Operation(id)
		return op.Get(path).String() != ""
	})
	return op
}

// Event is one Server-Sent Event.
type Event struct {
	ID, Name string
	gjson.Result
}

// Stream is an open stream of events.
type Stream struct {
	lines *bufio.Scanner
	Close context.CancelFunc
}

// Stream opens one.
func (c Caller) Stream(path string) Stream {
	c.t.Helper()
	ctx, cancel := context.WithTimeout(c.t.Context(), patience)
	response, err := c.Open(ctx, http.MethodGet, path, "") //nolint:bodyclose // cancel closes it
	require.NoError(c.t, err)
	require.Equal(c.t, "text/event-stream", response.Header.Get("Content-Type"))
	checkAgainstOpenAPI(c.t, http.MethodGet, path, Answer{Status: response.StatusCode, Header: response.Header})
	s := Stream{lines: bufio.NewScanner(response.Body), Close: cancel}
	s.lines.Buffer(nil, 1<<20)
	return s
}

// Next returns the next event, or false once the stream has ended.
func (s Stream) Next() (event Event, more bool) {
	for s.lines.Scan() {
		switch field, value, _ := strings.Cut(s.lines.Text(), ": "); field {
		case "id":
			event.ID = value
		case "event":
			event.Name = value
		case "data":
			event.Result = gjson.Parse(value)
			return event, true
		}
	}
	return event, false
}
