// Package redirect decides which redirects a client of an API may follow.
package redirect

import (
	"net/http"
	"path"
)

// SameCall is an http.Client's CheckRedirect. It follows only what leaves the call as it was, such as a move to HTTPS.
// Any other may lead to a login page, whose 200 would pass for success.
func SameCall(next *http.Request, earlier []*http.Request) error {
	const most = 5
	first := earlier[0]
	if len(earlier) > most || next.Method != first.Method || path.Base(next.URL.Path) != path.Base(first.URL.Path) {
		return http.ErrUseLastResponse
	}
	return nil
}

// Explain words an answer that is a redirect, or gives "" for any other.
func Explain(answer *http.Response) string {
	target, err := answer.Location()
	if err != nil || answer.StatusCode/100 != 3 {
		return ""
	}
	return "a redirect to " + target.Host + target.EscapedPath() + ", as a proxy with a login does"
}
