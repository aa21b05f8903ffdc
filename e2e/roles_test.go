package e2e

import (
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

var everyRole = rig.Tokens("ci role: operator", "narrow role: operator, services: [web]", "audit role: auditor", "backup role: reporter")

// A name that ends in 1 is narrowed to one service.
const (
	anyone    = "anyone"
	admins    = "root root1 "
	acting    = admins + "operator operator1 "
	reading   = acting + "auditor auditor1"
	reporting = admins + "reporter reporter1"
	tools     = "root operator"
	proving   = admins + "auditor auditor1"
)

// whoMay needs an entry for every route and page, so that none can be added without a thought for its roles.
var whoMay = map[string]string{
	"GET /health": anyone, "GET /ready": anyone, "GET /openapi.json": anyone,
	"GET /services": reading, "GET /models": tools, "GET /mcp/servers": tools, "GET /mcp/containers": tools,
	"POST /services/{id}/start": acting, "POST /services/{id}/stop": acting, "POST /services/{id}/restart": acting, "GET /services/{id}/logs": acting,
	"POST /services/{id}/update": acting, "POST /services/{id}/rollback": acting, "GET /updates": reading,
	"POST /images/pull": acting, "POST /models/pull": acting, "POST /models/delete": acting, "POST /mcp/add": acting, "POST /mcp/remove": acting,
	"GET /audit": reading, "GET /audit/export": reading, "GET /audit/stream": reading,
	"GET /audit/head": proving, "GET /audit/verify": proving, "GET /metrics": proving, "POST /audit/acknowledge": "root", "GET /rules": "root",
	"GET /operations": reading, "GET /operations/{id}": reading, "GET /operations/{id}/events": reading, "POST /operations/{id}/cancel": acting,
	"GET /projects/{project}/operations": reading, "GET /projects/{project}/operations/{id}": reading,
	"POST /audit": reporting, "POST /operations": reporting, "POST /webhooks/woodpecker": reporting,

	"GET /": anyone, "GET /ui": anyone, "GET /ui/": anyone, "GET /ui/static/{name}": anyone, "GET /ui/login": anyone, "POST /ui/logout": anyone,
	"POST /ui/login": reading, "GET /ui/*": reading, "GET /ui/services": reading, "POST /ui/actions/{action}": acting,
	"GET /ui/services/{id}": reading, "GET /ui/services/{id}/logs": acting,
	"GET /ui/audit": reading, "GET /ui/audit/chart": reading, "GET /ui/audit/stream": reading, "GET /ui/audit/export": reading,
	"GET /ui/audit/verify": proving, "POST /ui/audit/acknowledge": "root",
	"GET /ui/operations": reading, "GET /ui/operations/{id}": reading, "GET /ui/operations/{id}/events": reading, "POST /ui/operations/{id}/cancel": acting,
}

var consoleRoute = regexp.MustCompile(`"(GET|POST|PUT|PATCH|DELETE) (/[^"]*)":|\.(Get|Post|Put|Patch|Delete)\("(/[^"]*)"`)

func everyRoute(t *testing.T, c *rig.Controller) (routes []string) {
	for pattern, methods := range c.Get("/openapi.json").Is(200).Get("paths").Map() {
		for method := range methods.Map() {
			routes = append(routes, strings.ToUpper(method)+" "+pattern)
		}
	}
	for _, found := range consoleRoute.FindAllStringSubmatch(rig.Read(t, filepath.Join(rig.Root, "internal", "web", "console", "console.go")), -1) {
		routes = append(routes, strings.ToUpper(found[1]+found[3])+" "+found[2]+found[4])
	}
	return routes
}

func TestEachRoleReachesJustItsRoutesAndPages(t *testing.T) {
	t.Parallel()
	var names, entries []string
	for name, role := range map[string]string{"root": "admin", "operator": "operator", "auditor": "auditor", "reporter": "reporter"} {
		names, entries = append(names, name, name+"1"), append(entries, name+" role: "+role, name+"1 services: [web], role: "+role)
	}
	c := rig.Start(t, "services: [web]\n"+mcpConfig+rig.Tokens(entries...))
	sessions := map[string]rig.Caller{}
	for _, name := range strings.Fields(reading) {
		sessions[name] = rig.LoggedIn(c.Caller, rig.Token(name))
	}
	routes := everyRoute(t, c)
	require.Len(t, routes, len(whoMay))
	for _, route := range routes {
		allowed, listed := whoMay[route]
		require.True(t, listed, route)
		method, pattern, _ := strings.Cut(route, " ")
		path := strings.NewReplacer("{id}", "web", "{project}", "shop", "{action}", "restart", "{name}", "console.js", "*", "x", "/stream", "/stream?after=x").Replace(pattern)
		isPage, stranger := strings.HasPrefix(path, "/ui"), rig.Visitor(c.Caller).Do(method, path, "")
		switch {
		case allowed == anyone:
			assert.NotContains(t, []int{401, 403}, stranger.Status, route)
			continue
		case isPage:
			assert.True(t, stranger.Status >= http.StatusBadRequest || strings.Contains(stranger.Header.Get("Location"), "login"), route)
		default:
			stranger.Is(401, "code", "unauthorized")
			c.As("stranger").Do(method, path, "").Is(403, "code", "invalid_token")
		}
		for _, name := range names {
			var answer rig.Answer
			if session, hasOne := sessions[name]; !isPage {
				answer = c.As(name).Do(method, path, "")
			} else if hasOne && pattern != "/ui/login" {
				answer = session.Do(method, path, "")
			} else {
				answer = rig.PostLogin(c.Caller, rig.Token(name))
			}
			assert.Equal(t, slices.Contains(strings.Fields(allowed), name), answer.Status != 403, "%s on %s", name, route)
		}
	}
	for _, name := range []string{"root1", "operator1"} {
		c.As(name).Post("/mcp/add", addFetch).Is(400, "code", "not_allowed")
	}
	c.As("auditor").Post("/mcp/add", addFetch).Is(403)
	rig.Has(t, c.Last(), "action", "mcp_add", "principal", "auditor", "actor", "auditor", "metadata.error_code", "forbidden")
	c.Get("/nothing").Is(404, "code", "not_found")
	assert.Equal(t, "POST", c.Get("/mcp/add").Is(405).Header.Get("Allow"))
}

func TestAnOperatorReadsOnlyItsOwnHistoryOnEveryRoute(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig+everyRole)
	ci := c.As("ci")
	stream := ci.Stream("/audit/stream")
	others := c.With("X-Actor", "ci").Post("/mcp/add", addFetch).Is(200).Get("operation_id").Str
	c.Post("/audit", `{"action":"a","resource":"r","result":"ok","principal":"ci","metadata":{"principal":"ci"}}`).Is(201)
	own := ci.With("X-Actor", "admin").Post("/mcp/add", addFetch).Is(200).Get("operation_id").Str

	ci.Get("/audit?count=true").Is(200, "total", "1", "entries.#.operation_id", `["`+own+`"]`, "entries.0.actor", "admin")
	assert.Empty(t, ci.Entries("principal=admin"))
	first, _ := stream.Next()
	rig.Has(t, first.Result, "operation_id", own)
	assert.NotContains(t, ci.Get("/audit/export").Is(200).Body, `"principal":"admin"`)
	ci.Get("/operations").Is(200, "data.#.id", `["`+own+`"]`)
	for _, path := range []string{"", "/events"} {
		ci.Get("/operations/" + others + path).Is(404)
	}
	ci.Post("/operations/"+others+"/cancel", "").Is(404)
	c.As("audit").Get("/operations").Is(200, "data.#", "2")

	rig.LoggedIn(c.Caller, rig.Token("narrow"))
	c.As("narrow").Post("/services/db/stop", confirm).Is(400)
	c.As("narrow").Get("/audit").Is(200, "entries.#.action", `["stop","login"]`)
}

func TestANarrowedTokenReadsOnlyItsServicesOnEveryRoute(t *testing.T) {
	t.Parallel()
	database := rig.NewPostgres(t)
	c := rig.Start(t, "services: [web, private]\nmcp_servers: [web]"+rig.Tokens("auditor role: auditor, services: [web, console]", "root role: admin, services: [web]"),
		"AUDIT_CENTRAL_URL="+database.URL("postgres"))
	streams := []rig.Stream{c.As("auditor").Stream("/audit/stream"), rig.LoggedIn(c.Caller, rig.Token("root")).Stream("/ui/audit/stream")}
	other := c.With("X-Actor", "private-person")
	hidden := []string{
		other.Post("/services/private/restart", confirm).Get("operation_id").Str,
		other.Post("/images/pull", `{"services":["web","private"]}`).Get("operation_id").Str,
		other.Post("/mcp/add", `{"server":"web","confirm":true}`).Is(200).Get("operation_id").Str,
	}
	other.Post("/operations", `{"project":"web","type":"build"}`).Is(201)
	shown := c.Post("/services/web/restart", confirm).Get("operation_id").Str
	rig.Await(t, "the central copy", func() bool { return len(c.Entries("scope=fleet&operation_id="+shown)) == 1 })

	for _, stream := range streams {
		first, _ := stream.Next()
		rig.Has(t, first.Result, "operation_id", shown)
	}
	for _, name := range []string{"auditor", "root"} {
		for caller, prefix := range map[*rig.Caller]string{new(c.As(name)): "/", new(rig.LoggedIn(c.Caller, rig.Token(name))): "/ui/"} {
			for _, path := range []string{"audit", "audit?scope=fleet", "audit/export", "audit/export?scope=fleet&format=csv", "operations"} {
				body := caller.Get(prefix + path).Is(200).Body
				assert.Contains(t, body, shown, prefix+path)
				assert.NotContains(t, body, "private", prefix+path)
			}
			for _, id := range hidden {
				caller.Get(prefix + "operations/" + id).Is(404)
				caller.Get(prefix + "operations/" + id + "/events").Is(404)
			}
		}
		c.As(name).Get("/audit?count=true&action=login&action=build").Is(200, "total", "0")
		c.As(name).Get("/audit?count=true&q=private").Is(200, "total", "0")
	}
}

func TestAStopThatWaitsIsRefusedOnceItsTokenHasLeft(t *testing.T) {
	t.Parallel()
	p, engine := rig.NewProject(t, "  web: *small"), rig.NewDockerProxy(t)
	held, release := make(chan struct{}), make(chan struct{})
	engine.Up(func(r *http.Request, pass func()) {
		if strings.HasSuffix(r.URL.Path, "/restart") {
			close(held)
			<-release
		}
		pass()
	})
	c := rig.Start(t, "services: [web]"+everyRole, append(p.Env, engine.Env)...)
	const async = `{"confirm":true,"async":true}`
	c.Post("/services/web/restart", async).Is(202)
	<-held
	id := c.As("ci").Post("/services/web/stop", async).Is(202).Get("operation_id").Str
	c.Configure("services: [web]")
	rig.Await(t, "the reload", func() bool { return len(c.Lines("config_reload")) > 0 })
	close(release)

	rig.Await(t, "its line", func() bool { return len(c.Lines("stop")) > 0 })
	rig.Has(t, c.Lines("stop")[0], "operation_id", id, "result", "error", "metadata.error_code", "invalid_token")
	assert.Equal(t, "running", p.Inspect("web", state))
}

func TestWhatIsReportedIsMarkedWhereverItIsShown(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig+everyRole)
	c.Post("/mcp/add", addFetch).Is(200)
	report := `{"type":"restart","resource":"ollama","status":"completed","external_ref":"1"}`
	id := c.As("backup").Post("/operations", report).Is(201).Get("data.id").Str
	c.As("backup").Post("/operations", strings.Replace(report, "ollama", "other", 1)).Is(409)

	console := rig.LoggedIn(c.Caller, rig.AdminToken)
	mark := regexp.MustCompile(`\(reported\)|>reported<`)
	for _, shown := range []string{
		c.OK("audit", "tail"), c.OK("audit", "query"), c.OK("operations", "list"), c.OK("operations", "show", id),
		console.Get("/ui/audit").Body, console.Get("/ui/operations").Body, console.Get("/ui/operations/" + id).Body,
	} {
		assert.Regexp(t, mark, shown)
	}
	assert.NotRegexp(t, mark, c.OK("audit", "query", "--reported=false")+c.OK("operations", "list", "--reported=false"))
	for value, want := range map[string]string{"true": `["ollama"]`, "false": `["fetch"]`} {
		c.Get("/audit?action=restart&action=mcp_add&reported="+value).Is(200, "entries.#.resource", want)
		c.Get("/operations?reported="+value).Is(200, "data.#.resource", want)
	}
}
