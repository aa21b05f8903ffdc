package e2e

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func TestTheConsoleWorksBehindNginxAndCaddyOrGivesTheLineToAdd(t *testing.T) {
	t.Parallel()
	c, b := rig.Start(t, ""), rig.NewBrowser(t)
	// serve starts a proxy from a config as the docs give it, and returns the console's address in the browser.
	serve := func(config string) string {
		addr := rig.FreeAddr()
		port := strings.TrimPrefix(addr, "127.0.0.1:")
		config = strings.NewReplacer("listen 8080", "listen "+addr, "8080", port, "ops-controller:9000", strings.TrimPrefix(c.URL, "http://")).Replace(config)
		if strings.HasPrefix(config, "server") {
			rig.StartNginx(t, addr, config)
		} else {
			rig.StartCaddy(t, addr, config)
		}
		return "http://" + rig.PlainHost + ":" + port + "/ops"
	}
	works := func(address string) {
		logIn(b, address)
		b.AwaitText("#live-state", "live")
		marker := rig.UniqueName()
		c.Post("/audit", event(marker)).Is(201)
		b.AwaitText(".entry", marker)
		b.Click(".account button:last-of-type")
		b.Await(`document.activeElement.id == "token"`)
	}
	works(serve(blocks(t, "console.md", "nginx")[0]))
	works(serve(blocks(t, "console.md", "caddyfile")[0]))

	withLine := func(line string) string {
		return "server { listen 8080; location /ops/ { proxy_pass http://ops-controller:9000/; " + line + " } }"
	}
	var cure string
	for _, line := range []string{"", "proxy_set_header Host $host;", "include /etc/nginx/proxy_params;"} {
		address := serve(withLine(line))
		b.Open(address)
		b.Await(`document.activeElement.id == "token"`)
		b.Press(rig.AdminToken + "\r")
		b.Await(`document.querySelector("#hint, .who")`)
		if b.Texts("#hint") != "" { // Debian's file has had either form
			cure = regexp.MustCompile(`proxy_set_header.*;`).FindString(b.Texts("#hint"))
			cure = strings.Replace(cure, regexp.MustCompile(`\d+`).FindString(address), "8080", 1) // the next proxy has a port of its own
			assert.Equal(t, "proxy_set_header Host $host:8080;", cure)
		}
	}
	require.NotEmpty(t, cure)
	cured := serve(withLine(cure))
	works(cured)
	outside := c.Caller
	outside.URL = strings.Replace(cured, rig.PlainHost, "127.0.0.1", 1)
	rig.Visitor(outside).With("Origin", "http://example.org").Post("/ui/login", "token="+rig.AdminToken).Is(403)
}
