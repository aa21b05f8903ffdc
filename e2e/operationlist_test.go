package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func TestAnActionsLinksAreKeptAndOperationsAreFoundByEachFilter(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig)
	reported := c.Post("/operations", `{"type":"deploy"}`).Is(201, "data.status", "completed").Get("data.id").Str
	own := c.Post("/mcp/add", `{"server":"fetch","confirm":true,"triggered_by":"`+reported+`","commit_sha":"abc123","external_ref":"pr-7"}`).Is(200).Get("operation_id").Str
	rig.Has(t, c.Operation(own), "triggered_by", reported, "commit_sha", "abc123", "external_ref", "pr-7", "reported", "false")
	c.Post("/mcp/add", `{"server":"other","confirm":true}`).Is(400, "operation_id", "")
	for query, want := range map[string][]string{
		"": {own, reported}, "type=deploy": {reported}, "resource=fetch": {own}, "reported=true": {reported}, "reported=false": {own}, "id=" + own[:len(own)-1]: {own},
	} {
		assert.Equal(t, want, rig.Pluck(c.Get("/operations?"+query).Is(200).Get("data").Array(), "id"), query)
	}
}

func TestAPageOfLargeOperationsEndsEarlyWithACursor(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	const count = 36
	for range count {
		c.Post("/operations", fmt.Sprintf(`{"type":"deploy","input":%[1]q,"output":%[1]q}`, strings.Repeat("x", 64_000))).Is(201, "data.truncated", "")
	}
	ids := map[string]bool{}
	for cursor, more := "", true; more; more = cursor != "" {
		page := c.Get("/operations?limit=100&cursor=" + cursor).Is(200)
		assert.Less(t, len(page.Body), 4<<20+1<<10)
		for _, id := range rig.Pluck(page.Get("data").Array(), "id") {
			ids[id] = true
		}
		cursor = page.Get("next_cursor").Str
	}
	assert.Len(t, ids, count)
}

func TestWithoutTheDatabaseActionsGoOnAndOperationsSayWhatIsWrong(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t)
	c.Configure(mcpConfig)
	require.NoError(t, os.MkdirAll(c.Data("operations.db"), 0o755))
	c.Start().Get("/operations").Is(503, "code", "operations_unavailable")
	c.Post("/operations", componentAdd).Is(503, "code", "operations_unavailable")
	id := c.Post("/mcp/add", addFetch).Is(200).Get("operation_id").Str
	rig.Has(t, c.Last(), "action", "mcp_add", "operation_id", id)

	require.NoError(t, os.Remove(c.Data("operations.db")))
	rig.Await(t, "the operation to be stored", func() bool { return c.Get("/operations").Is(200).Get("data.0.id").Str == id })
	c.Stop()
	c.Start().Get("/operations/"+id).Is(200, "data.status", "completed")
	assert.Len(t, c.Lines("mcp_add"), 1)
}
