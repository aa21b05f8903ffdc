package web

import (
	"net/http"
	"net/url"
	"strconv"

	"github.com/go-chi/chi/v5"

	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
)

// PathValue returns a part of the path, decoded. chi leaves it encoded if the path has an encoded slash.
func PathValue(r *http.Request, name string) string {
	value := chi.URLParam(r, name)
	if decoded, err := url.PathUnescape(value); err == nil && r.URL.RawPath != "" {
		return decoded
	}
	return value
}

// Parameters returns the query. Unlike URL.Query it drops nothing in silence, since that would widen a search.
func Parameters(r *http.Request) (url.Values, error) {
	params, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, problem.New(problem.BadRequest, "Cannot read the query: %v; percent-encode its values", err)
	}
	return params, nil
}

// Permitted returns the query of a caller that has the permission, so that a role's refusal comes before a typo's.
func Permitted(r *http.Request, caller auth.Caller, permission auth.Permission) (url.Values, error) {
	if err := caller.Require(permission); err != nil {
		return nil, err
	}
	return Parameters(r)
}

// SeqParameter reads a parameter that names a seq.
func SeqParameter(params url.Values, name string, otherwise uint64) (uint64, error) {
	if !params.Has(name) {
		return otherwise, nil
	}
	seq, err := strconv.ParseUint(params.Get(name), 10, 63)
	if err != nil {
		return 0, problem.New(problem.BadRequest, "Cannot read %.40q as a seq; use a whole number", params.Get(name))
	}
	return seq, nil
}
