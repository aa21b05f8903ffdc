package api

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"os"

	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/textfile"
	"ops-controller/internal/web"
	"ops-controller/internal/web/intake"
)

var (
	errTooLarge = problem.New(problem.TooLarge, "The body is larger than 1 MiB; send less at a time")
	errTooSlow  = problem.New(problem.BadRequest, "The body did not arrive within 30 s; check its Content-Length, or send less at a time")
)

// readBody returns the body as UTF-8 within its bounds, whatever its Content-Type. It takes room for the body, and then for what cost says it expands to.
func readBody(w http.ResponseWriter, r *http.Request, cost func(body []byte) int64) ([]byte, error) {
	body, err := receive(r.Context(), http.MaxBytesReader(w, r.Body, intake.MaxBodyBytes), r.ContentLength)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, errTooLarge
	}
	if err == nil {
		_, err = budget.Take(r.Context(), budget.ShareForWork(r.Context()), cost(body))
	}
	if errors.Is(err, budget.ErrBusy) {
		return nil, err
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, errTooSlow
	}
	if err != nil {
		return nil, problem.New(problem.BadRequest, "The body did not arrive whole: %v", err)
	}
	body = textfile.Decode(body)
	return body, intake.CheckDepth(body)
}

// receive reads a body whose length is -1 if the caller has not said.
func receive(ctx context.Context, source io.Reader, length int64) ([]byte, error) {
	if length > intake.MaxBodyBytes {
		_, err := io.Copy(io.Discard, source)
		return nil, err
	}
	var start []byte
	if length < 0 {
		var err error
		if start, err = io.ReadAll(io.LimitReader(source, budget.Included/4)); err != nil || len(start) < budget.Included/4 {
			return start, err
		}
		length = intake.MaxBodyBytes
	}
	if _, err := budget.Take(ctx, budget.Bodies, length); err != nil {
		return nil, err
	}
	body := bytes.NewBuffer(append(make([]byte, 0, length+bytes.MinRead), start...))
	_, err := body.ReadFrom(source)
	return body.Bytes(), err
}

// respondWith answers with an object of one member, unless there is an error.
func respondWith[T any](w http.ResponseWriter, status int, name string, value T, err error) error {
	if err != nil {
		return err
	}
	return web.Respond(w, status, map[string]T{name: value})
}
