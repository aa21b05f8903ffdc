package api

import (
	"errors"
	"io"
	"net/http"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/textfile"
	"ops-controller/internal/web"
	"ops-controller/internal/web/intake"
)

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

// respondWith answers with an object of one member, unless there is an error.
func respondWith[T any](w http.ResponseWriter, status int, name string, value T, err error) error {
	if err != nil {
		return err
	}
	return web.Respond(w, status, map[string]T{name: value})
}
