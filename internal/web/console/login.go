package console

import (
	"net/http"
	"net/url"
	"strings"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/lazy"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/web"
)

const (
	cookiePrefix = "ops_session"
	actor        = "console"
)

// ownPage is where a login may lead on to. Anything else could send the user to another site.
var ownPage = lazy.Regexp(`^(audit|services|operations(/\w+)?)(\?[!-~]*)?$`)

func pageOrDefault(next string) string {
	if ownPage().MatchString(next) {
		return next
	}
	return "audit"
}

// caller returns who is logged in, if anyone.
func (c *console) caller(w http.ResponseWriter, r *http.Request) (auth.Caller, bool) {
	for _, cookie := range r.CookiesNamed(cookieName(r)) {
		token, isOpen := c.sessions.find(cookie.Value)
		caller, known := c.Gate.Recognise(w, r, token)
		if !isOpen || !known {
			continue
		}
		caller.Actor, caller.LoggedOut = actor, func() bool {
			_, isOpen := c.sessions.find(cookie.Value)
			return !isOpen
		}
		return caller, true
	}
	return auth.Caller{}, false
}

func (c *console) signedIn(route web.Route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		caller, known := c.caller(w, r)
		route := route
		if r.ContentLength < 0 || r.ContentLength > budget.Included/4 {
			route.Work += formFactor * maxFormBytes
		}
		if !known {
			next := pageOrDefault(strings.TrimPrefix(r.URL.RequestURI(), "/ui/"))
			redirect(w, withQuery(root(r)+"login", url.Values{"next": {next}}))
		} else if err := c.Serve(w, r, caller, route); err != nil {
			c.fail(w, r, &caller, err)
		}
	}
}

type loginForm struct{ Next, Error string }

func (c *console) loginPage(w http.ResponseWriter, r *http.Request) {
	next := pageOrDefault(r.URL.Query().Get("next"))
	if _, known := c.caller(w, r); known {
		redirect(w, next)
		return
	}
	render(c, w, r, http.StatusOK, page[loginForm]{template: "login", Title: "Log in", Content: loginForm{Next: next}})
}

func (c *console) login(w http.ResponseWriter, r *http.Request) {
	next := pageOrDefault(r.PostFormValue("next"))
	caller, err := c.Gate.Authenticate(w, r, strings.TrimSpace(r.PostFormValue("token")))
	if err == nil {
		var done func()
		done, err = c.Gate.Throttle(caller)
		defer done()
	}
	if err == nil {
		err = c.recordLogin(caller)
	}
	if err != nil {
		failure := c.Explain(r, err)
		if failure.Code == problem.Unauthorized {
			failure.Detail = "Paste a token"
		}
		render(c, w, r, failure.Code.Status(), page[loginForm]{template: "login", Title: "Log in", Content: loginForm{Next: next, Error: failure.Detail}})
		return
	}
	c.setCookie(w, r, c.sessions.begin(caller.Digest), int(sessionLife.Seconds()))
	redirect(w, next)
}

// recordLogin writes the line of a valid token's attempt, and refuses one that could see nothing.
func (c *console) recordLogin(caller auth.Caller) error {
	caller.Actor = actor
	line, refusal := caller.Entry(record.ActionLogin, actor), caller.Require(auth.ReadOwn)
	if refusal != nil {
		line.Result, line.Detail = record.ResultError, refusal.Error()
		line.Metadata = append(line.Metadata, record.Text("error_code", string(problem.Forbidden)))
	}
	c.History.Record(caller, line) // also while the log cannot be written, as the console is how one finds out why
	return refusal
}

func (c *console) logout(w http.ResponseWriter, r *http.Request) {
	for _, cookie := range r.CookiesNamed(cookieName(r)) {
		c.sessions.end(cookie.Value)
	}
	c.setCookie(w, r, "", -1)
	redirect(w, "login")
}

// cookieName has the port, which browsers ignore, or two controllers on one host would log each other out.
func cookieName(r *http.Request) string {
	if port := (&url.URL{Host: r.Host}).Port(); port != "" {
		return cookiePrefix + "_" + port
	}
	return cookiePrefix
}

// setCookie gives no Path, so the browser takes the login page's folder, with whatever prefix a proxy adds.
func (c *console) setCookie(w http.ResponseWriter, r *http.Request, value string, seconds int) {
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // over plain HTTP, a Secure cookie would never come back
		Name: cookieName(r), Value: value, MaxAge: seconds, HttpOnly: true, SameSite: http.SameSiteStrictMode,
		Secure: r.TLS != nil || strings.EqualFold(c.Gate.Forwarded(r, "Proto"), "https"),
	})
}
