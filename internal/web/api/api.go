// Package api serves the HTTP routes. It reads requests and writes answers; the packages behind it decide.
package api

import (
	"cmp"
	"context"
	_ "embed"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"
	"golang.org/x/sync/singleflight"

	"ops-controller/internal/action"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/web"
	"ops-controller/internal/web/gate"
)

//go:embed openapi.json
var openAPI []byte

type api struct {
	*web.Server
	// pings lets any number of callers without a token share one question to Docker.
	pings *singleflight.Group
}

// Routes returns the router. The console is added to it.
func Routes(server *web.Server) *chi.Mux {
	s := api{server, new(singleflight.Group)}
	router := chi.NewRouter()
	router.Use(func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			gate.Stamp(w, r)
			w.Header().Set("X-Content-Type-Options", "nosniff")
			w.Header().Set("Cache-Control", "no-store")
			// The Python controller took a route with a slash at its end too. The console's links depend on theirs.
			if path := cmp.Or(r.URL.RawPath, r.URL.Path); len(path) > 1 && strings.HasSuffix(path, "/") && !strings.HasPrefix(path, "/ui/") {
				chi.RouteContext(r.Context()).RoutePath = path[:len(path)-1]
			}
			next.ServeHTTP(w, r)
		})
	})
	router.NotFound(func(w http.ResponseWriter, r *http.Request) {
		s.Fail(w, r, problem.New(problem.NotFound, "No such route; GET /openapi.json lists them"))
	})
	router.MethodNotAllowed(func(w http.ResponseWriter, r *http.Request) {
		for _, method := range []string{http.MethodGet, http.MethodPost} {
			if router.Match(chi.NewRouteContext(), method, r.URL.Path) {
				w.Header().Add("Allow", method)
			}
		}
		s.Fail(w, r, problem.New(problem.MethodNotAllowed, "This route takes %s", strings.Join(w.Header().Values("Allow"), " or ")))
	})

	// wget --spider, a usual health check, sends HEAD.
	for _, method := range []string{http.MethodGet, http.MethodHead} {
		router.MethodFunc(method, "/health", func(w http.ResponseWriter, _ *http.Request) { web.SendJSON(w, http.StatusOK, []byte(`{"ok":true}`)) })
		router.MethodFunc(method, "/ready", s.ready)
	}
	router.Get("/openapi.json", func(w http.ResponseWriter, _ *http.Request) { web.SendJSON(w, http.StatusOK, openAPI) })

	for pattern, route := range s.routes() {
		method, path, _ := strings.Cut(pattern, " ")
		router.Method(method, path, s.authenticated(route))
	}
	return router
}

// routes are those that need a token.
func (s api) routes() map[string]web.Route {
	list := func(handler web.Handler) web.Route { return web.Route{Handler: handler, Work: web.ListBytes} }
	return map[string]web.Route{
		"GET /services":                           list(s.listServices),
		"GET /updates":                            list(s.listUpdates),
		"GET /rules":                              list(s.showRules),
		"GET /models":                             list(s.listModels),
		"GET /mcp/servers":                        list(s.listMCPServers),
		"GET /mcp/containers":                     list(s.listMCPContainers),
		"GET /metrics":                            list(s.metrics),
		"GET /audit":                              {Handler: s.readAudit},
		"GET /audit/stream":                       {Handler: s.StreamAudit},
		"GET /audit/head":                         {Handler: s.readHead},
		"GET /audit/verify":                       {Handler: s.verify},
		"GET /operations":                         {Handler: s.listOperations},
		"GET /operations/{id}":                    {Handler: s.showOperation},
		"GET /projects/{project}/operations":      {Handler: s.listOperations},
		"GET /projects/{project}/operations/{id}": {Handler: s.showOperation},
		"GET /operations/{id}/events":             {Handler: s.StreamOperation},
		"POST /operations/{id}/cancel":            {Handler: s.cancelOperation},

		// These write audit lines, and so are rate-limited.
		"POST /services/{id}/start":    s.action(action.Start),
		"POST /services/{id}/stop":     s.action(action.Stop),
		"POST /services/{id}/restart":  s.action(action.Restart),
		"POST /services/{id}/update":   s.action(action.Update),
		"POST /services/{id}/rollback": s.action(action.Rollback),
		"GET /services/{id}/logs":      s.logs(),
		"POST /images/pull":            s.action(action.Pull),
		"POST /models/pull":            s.action(action.ModelPull),
		"POST /models/delete":          s.action(action.ModelDelete),
		"POST /mcp/add":                s.action(action.MCPAdd),
		"POST /mcp/remove":             s.action(action.MCPRemove),
		"GET /audit/export":            {Handler: s.Limited(s.ExportAudit)},
		"POST /audit/acknowledge":      {Handler: s.Limited(s.acknowledge)},
		"POST /audit":                  {Handler: s.Limited(s.reportEvents)},
		"POST /operations":             {Handler: s.Limited(s.reportOperation)},
		"POST /webhooks/woodpecker":    {Handler: s.Limited(s.reportPipeline)},
	}
}

func (s api) authenticated(route web.Route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		caller, err := s.Gate.Authenticate(w, r, gate.BearerToken(r))
		if err == nil {
			err = s.Serve(w, r, caller, route)
		}
		if err != nil {
			s.Fail(w, r, err)
		}
	}
}

func (s api) ready(w http.ResponseWriter, _ *http.Request) {
	_, dockerErr, _ := s.pings.Do("", func() (any, error) {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		return nil, s.Runner.Backend.Ping(ctx)
	})
	var answer struct {
		OK     bool `json:"ok"`
		Checks struct {
			Docker bool `json:"docker"`
			Audit  bool `json:"audit"`
		} `json:"checks"`
	}
	answer.Checks.Docker, answer.Checks.Audit = dockerErr == nil, s.History.Log.Status().Err == nil
	status := http.StatusServiceUnavailable
	if answer.OK = answer.Checks.Docker && answer.Checks.Audit; answer.OK {
		status = http.StatusOK
	}
	_ = web.Respond(w, status, answer) // bools cannot fail
}

func (s api) metrics(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	if err := caller.Require(auth.ReadAll); err != nil {
		return err
	}
	s.Metrics.ServeHTTP(w, r)
	return nil
}
