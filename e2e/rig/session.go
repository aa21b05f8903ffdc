package rig

import (
	"net/http"
	"net/url"
	"strings"
)

// Visitor has no token, posts forms, and follows no redirect.
func Visitor(c Caller) Caller {
	c.HTTP = &http.Client{Transport: c.HTTP.Transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return c.With("Authorization", "").With("Content-Type", "application/x-www-form-urlencoded")
}

// PostLogin sends the console's login form.
func PostLogin(c Caller, token string) Answer {
	return Visitor(c).Post("/ui/login", url.Values{"token": {token}}.Encode())
}

// LoggedIn has a session of the console.
func LoggedIn(c Caller, token string) Caller {
	cookie, _, _ := strings.Cut(PostLogin(c, token).Is(http.StatusSeeOther).Header.Get("Set-Cookie"), ";")
	return Visitor(c).With("Cookie", cookie)
}
