// Package console serves the web pages under /ui/. They act and read through the same paths as the API.
//
// Every address that the console gives out is relative, so it works under any path prefix without being told of it.
package console

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/go-chi/chi/v5"

	"ops-controller/internal/action"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/web"
)

// maxFormBytes bounds a form, which takes up to formFactor times its length once it is read.
const maxFormBytes, formFactor = 64 << 10, 24

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

type console struct {
	*web.Server
	sessions *Sessions
}

// Mount adds the console to the API's router.
func Mount(router chi.Router, server *web.Server, sessions *Sessions) {
	c := &console{Server: server, sessions: sessions}
	toConsole := func(w http.ResponseWriter, _ *http.Request) { redirect(w, "ui/audit") }
	router.Get("/", toConsole)
	router.Get("/ui", toConsole)
	router.Group(func(pages chi.Router) {
		pages.Use(c.guard)
		pages.Get("/ui/", func(w http.ResponseWriter, _ *http.Request) { redirect(w, "audit") })
		pages.Get("/ui/static/{name}", serveAsset)
		pages.Get("/ui/login", c.loginPage)
		pages.Post("/ui/login", c.login)
		pages.Post("/ui/logout", c.logout)
		for pattern, route := range map[string]web.Route{
			"GET /ui/audit":                   {Handler: c.auditPage},
			"GET /ui/audit/chart":             {Handler: c.chartFragment},
			"GET /ui/audit/verify":            {Handler: c.verifyFragment},
			"POST /ui/audit/acknowledge":      {Handler: c.Limited(c.acknowledge)},
			"GET /ui/audit/stream":            {Handler: c.StreamAudit},
			"GET /ui/audit/export":            {Handler: c.Limited(c.ExportAudit)},
			"GET /ui/operations":              {Handler: c.operationsPage},
			"GET /ui/operations/{id}":         {Handler: c.operationPage},
			"GET /ui/operations/{id}/events":  {Handler: c.StreamOperation},
			"POST /ui/operations/{id}/cancel": {Handler: c.cancelOperation},
			"GET /ui/services":                {Handler: c.servicesPage, Work: web.ListBytes},
			"GET /ui/services/{id}":           {Handler: c.servicePage, Work: web.ListBytes},
			"GET /ui/services/{id}/logs":      {Handler: c.StreamLogs, IsAction: true, Work: action.FollowLogs.Bytes()},
			"POST /ui/actions/{action}":       {Handler: c.Limited(c.act), IsAction: true},
			"GET /ui/*":                       {Handler: noSuchPage},
		} {
			method, path, _ := strings.Cut(pattern, " ")
			pages.Method(method, path, c.signedIn(route))
		}
	})
}

// guard sets the headers that confine a page, and refuses a form that another site posts.
func (c *console) guard(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentSecurityPolicy)
		w.Header().Set("Referrer-Policy", "same-origin")
		// Over plain HTTP, a browser sends only Origin, which is compared with the host that it asked for.
		if host := c.Gate.Forwarded(r, "Host"); host != "" {
			r.Host = host
		}
		if origins.Check(r) != nil {
			c.fail(w, r, nil, crossSite(r))
			return
		}
		r.Body = http.MaxBytesReader(w, r.Body, maxFormBytes)
		next.ServeHTTP(w, r)
	})
}

// crossSite cannot tell another site from a proxy that hides the browser's address, and so gives the cure for that.
func crossSite(r *http.Request) error {
	refusal := problem.New(problem.Forbidden, "This form came from another site (%.200s), not from %.200s, so it was refused", r.Header.Get("Origin"), r.Host)
	if r.Header.Get("Sec-Fetch-Site") != "" {
		return refusal
	}
	host := "$host"
	if origin, err := url.Parse(r.Header.Get("Origin")); err == nil && origin.Port() != "" {
		host += ":" + origin.Port()
	}
	return refusal.Hinting("If that first address is this console, its proxy must pass on the host with its port. For nginx, put this in place of any other Host line, " +
		"or of include proxy_params:\nproxy_set_header Host " + host + ";")
}

// root returns the way from the requested page up to /ui/.
func root(r *http.Request) string {
	return "./" + strings.Repeat("../", max(strings.Count(r.URL.EscapedPath(), "/")-2, 0))
}

// redirect leaves the address relative, which http.Redirect would not.
func redirect(w http.ResponseWriter, location string) {
	w.Header().Set("Location", location)
	w.WriteHeader(http.StatusSeeOther)
}

func withQuery(path string, params url.Values) string {
	return strings.TrimSuffix(path+"?"+params.Encode(), "?")
}
