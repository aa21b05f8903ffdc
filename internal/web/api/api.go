// Package api serves the HTTP routes. It reads requests and writes answers; the packages behind it decide.
package api

import (
	"context"
	_ "embed"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"

	"ops-controller/internal/action"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/web"
	"ops-controller/internal/web/gate"
)

//go:embed openapi.json
var openAPI []byte

type api struct{ *web.Server }

// Routes returns the router. The console is added to it.
func Routes(server *web.Server) *chi.Mux {
	s := api{server}
	router := chi.NewRouter()
	router.Use(func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			gate.Stamp(w, r)
			w.Header().Set("X-Content-Type-Options", "nosniff")
			w.Header().Set("Cache-Control", "no-store")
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

	for pattern, handler := range map[string]web.Handler{
		"GET /services":                           s.listServices,
		"GET /models":                             s.listModels,
		"GET /mcp/servers":                        s.listMCPServers,
		"GET /mcp/containers":                     s.listMCPContainers,
		"GET /audit":                              s.readAudit,
		"GET /audit/stream":                       s.StreamAudit,
		"GET /audit/head":                         s.readHead,
		"GET /audit/verify":                       s.verify,
		"GET /metrics":                            s.metrics,
		"GET /operations":                         s.listOperations,
		"GET /operations/{id}":                    s.showOperation,
		"GET /projects/{project}/operations":      s.listOperations,
		"GET /projects/{project}/operations/{id}": s.showOperation,
		"GET /operations/{id}/events":             s.StreamOperation,
		"POST /operations/{id}/cancel":            s.cancelOperation,

		// These write audit lines, and so are rate-limited.
		"POST /services/{id}/start":   s.Limited(s.act(action.Start)),
		"POST /services/{id}/stop":    s.Limited(s.act(action.Stop)),
		"POST /services/{id}/restart": s.Limited(s.act(action.Restart)),
		"GET /services/{id}/logs":     s.Limited(s.act(action.Logs)),
		"POST /images/pull":           s.Limited(s.act(action.Pull)),
		"POST /models/pull":           s.Limited(s.act(action.ModelPull)),
		"POST /models/delete":         s.Limited(s.act(action.ModelDelete)),
		"POST /mcp/add":               s.Limited(s.act(action.MCPAdd)),
		"POST /mcp/remove":            s.Limited(s.act(action.MCPRemove)),
		"GET /audit/export":           s.Limited(s.ExportAudit),
		"POST /audit/acknowledge":     s.Limited(s.acknowledge),
		"POST /audit":                 s.Limited(s.reportEvents),
		"POST /operations":            s.Limited(s.reportOperation),
		"POST /webhooks/woodpecker":   s.Limited(s.reportPipeline),
	} {
		method, path, _ := strings.Cut(pattern, " ")
		router.Method(method, path, s.authenticated(handler))
	}
	return router
}

func (s api) authenticated(handler web.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		caller, err := s.Gate.Authenticate(w, r, gate.BearerToken(r))
		if err == nil {
			err = handler(w, r, caller)
		}
		if err != nil {
			s.Fail(w, r, err)
		}
	}
}

func (s api) ready(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), 2*time.Second)
	defer cancel()
	var answer struct {
		OK     bool `json:"ok"`
		Checks struct {
			Docker bool `json:"docker"`
			Audit  bool `json:"audit"`
		} `json:"checks"`
	}
	answer.Checks.Docker, answer.Checks.Audit = s.Runner.Backend.Ping(ctx) == nil, s.History.Log.Status().Err == nil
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
