package e2e

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func TestALoginIsRecordedAndEndsAtLogoutOrWithItsToken(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, everyRole)
	assert.Equal(t, "ui/audit", rig.Visitor(c.Caller).Get("/").Is(303).Header.Get("Location"))
	assert.Equal(t, "./login?next=audit%3Fq%3Dx", rig.Visitor(c.Caller).Get("/ui/audit?q=x").Is(303).Header.Get("Location"))
	assert.Contains(t, rig.PostLogin(c.Caller, "typed").Is(403).Body, "not valid")
	rig.Has(t, c.Last(), "action", "auth_failure", "actor", "anonymous")
	rig.PostLogin(c.Caller, rig.Token("backup")).Is(403)
	rig.Has(t, c.Last(), "action", "login", "principal", "backup", "result", "error")

	cookie, err := http.ParseSetCookie(rig.PostLogin(c.Caller, rig.Token("ci")).Is(303).Header.Get("Set-Cookie"))
	require.NoError(t, err)
	assert.True(t, cookie.HttpOnly && cookie.SameSite == http.SameSiteStrictMode && cookie.MaxAge > 0 && !cookie.Secure)
	c.With("Authorization", "Bearer "+cookie.Value).Get("/audit").Is(403)
	rig.Has(t, c.Lines("login")[1], "principal", "ci", "actor", "console", "result", "ok")
	for next, want := range map[string]string{"operations/A1?x=1": "operations/A1?x=1", "//example.org": "audit", "https://example.org": "audit", "audit/../../x": "audit"} {
		assert.Equal(t, want, rig.Visitor(c.Caller).Post("/ui/login", url.Values{"token": {rig.AdminToken}, "next": {next}}.Encode()).Header.Get("Location"))
	}

	admin := rig.LoggedIn(c.Caller, rig.AdminToken)
	admin.Get("/ui/audit").Is(200)
	admin.Get("/audit").Is(401)
	admin.Post("/ui/logout", "").Is(303)
	admin.Get("/ui/audit").Is(303)

	ci := rig.LoggedIn(c.Caller, rig.Token("ci"))
	for reloads, config := range []string{mcpConfig, everyRole} {
		c.Configure(config)
		rig.Await(t, "the reload", func() bool { return len(c.Lines("config_reload")) > reloads })
	}
	ci.Get("/ui/audit").Is(303)
}

func TestTheConsoleKeepsToRolesAndRefusesOtherSites(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig+everyRole)
	const form = "resource=fetch&confirm=true"
	others := c.With("X-Actor", "someone-else").Post("/mcp/add", addFetch).Is(200).Get("operation_id").Str
	ci, auditor := rig.LoggedIn(c.Caller, rig.Token("ci")), rig.LoggedIn(c.Caller, rig.Token("audit"))

	for _, path := range []string{"audit", "audit?principal=admin", "audit/export?format=csv", "operations"} {
		assert.NotContains(t, ci.Get("/ui/"+path).Is(200).Body, "someone-else")
		assert.Contains(t, auditor.Get("/ui/"+path).Is(200).Body, "someone-else")
	}
	assert.NotContains(t, ci.Get("/ui/audit/chart?action=mcp_add").Is(200).Body, "svg")
	ci.Get("/ui/operations/" + others).Is(404)
	ci.Get("/ui/audit/verify").Is(403)
	assert.NotContains(t, auditor.Get("/ui/services").Is(200).Body, "data-action")
	auditor.Post("/ui/actions/mcp_add", form).Is(403)
	ci.Post("/ui/actions/mcp_add", "resource=fetch").Is(400)
	rig.Has(t, c.Last(), "actor", "console", "principal", "ci", "metadata.error_code", "unconfirmed")

	count := len(c.Lines())
	for _, path := range []string{"actions/mcp_add", "login", "logout"} {
		ci.With("Sec-Fetch-Site", "cross-site").Post("/ui/"+path, form).Is(403)
		ci.With("Sec-Fetch-Site", "same-site").Post("/ui/"+path, form).Is(403)
		ci.With("Origin", "http://example.org").With("X-Forwarded-Host", "example.org").Post("/ui/"+path, form).Is(403)
	}
	assert.Len(t, c.Lines(), count)
	ci.With("Origin", c.URL).Post("/ui/actions/mcp_add", form).Is(303)

	for _, path := range []string{"login", "audit", "audit?since=nonsense", "nothing", "static/console.js"} {
		policy := ci.Get("/ui/" + path).Header.Get("Content-Security-Policy")
		assert.Contains(t, policy, "default-src 'none'")
		assert.NotContains(t, policy, "unsafe-")
	}
}
