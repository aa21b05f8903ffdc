// Package e2e drives the built binary against real systems.
package e2e

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"ops-controller/e2e/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m)) }

const (
	confirm = `{"confirm":true}`
	// mcpConfig allows the two actions that need no outside system.
	mcpConfig = "mcp_servers: [fetch, duckduckgo]\n"
	addFetch  = `{"server":"fetch","confirm":true}`
)

func event(resource string) string {
	return fmt.Sprintf(`{"action":"backup.create","resource":%q,"result":"ok"}`, resource)
}

// report records events for the resources r<first> to r<last>.
func report(c rig.Caller, first, last int) {
	var body strings.Builder
	for i := first; i <= last; i++ {
		body.WriteString(event(fmt.Sprint("r", i)) + "\n")
	}
	c.Post("/audit", body.String()).Is(http.StatusCreated)
}

// Lines as the Python controller wrote them.
const oldLog = `{"ts": "2026-02-27T09:00:00Z", "action": "restart", "resource": "ollama", "actor": "dashboard", "result": "ok", "detail": ""}
{"ts": "2026-02-28T12:34:56.789012Z", "action": "stop", "resource": "caf\u00e9", "actor": "dashboard", "result": "error", "detail": "boom", "correlation_id": "req-1"}
`
