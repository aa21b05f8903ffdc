package e2e

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func modelBody(name string, more string) string { return fmt.Sprintf(`{"model":%q%s}`, name, more) }

func withOllama(t *testing.T) (*rig.Controller, *rig.ModelRegistry) {
	addr, registry := rig.FreeAddr(), rig.NewModelRegistry(t)
	rig.StartOllama(t, addr)
	return rig.Start(t, registry.Config(), "OLLAMA_URL=http://"+addr), registry
}

func TestModelsArePulledAndDeletedOnceOllamaIsUp(t *testing.T) {
	t.Parallel()
	addr, registry := rig.FreeAddr(), rig.NewModelRegistry(t)
	c := rig.Start(t, registry.Config(), "OLLAMA_URL=", "OLLAMA_HOST="+addr)
	tiny := registry.Name("tiny")
	c.Get("/models").Is(503, "code", "ollama_unavailable")
	c.Post("/models/pull", modelBody(tiny, "")).Is(503, "code", "ollama_unavailable")
	rig.Has(t, c.Last(), "action", "model_pull", "result", "error")

	ollama := rig.StartOllama(t, addr)
	installed := func() string {
		answer, err := rig.NewCaller(t, "http://"+addr).Try(t.Context(), http.MethodGet, "/api/tags", "")
		require.NoError(t, err)
		return answer.Get("models").Raw
	}
	c.Post("/models/pull", modelBody(tiny, `,"dry_run":true`)).Is(200, "would", "model_pull")
	c.Post("/models/pull", modelBody(registry.Addr+"/other/tiny:1", "")).Is(400, "detail", "Model "+registry.Addr+"/other/tiny:1 not in allowlist")
	c.Get("/models").Is(200, "models", "[]")

	id := c.Post("/models/pull", modelBody(tiny, "")).Is(200, "ok", "true", "model", tiny).Get("operation_id").Str
	listed := c.Get("/models").Is(200, "models.0.name", tiny, "models", installed())
	digest := listed.Get("models.0.digest").Str
	rig.Has(t, c.Last(), "action", "model_pull", "resource", tiny, "resource_type", "model", "result", "ok", "metadata.after", digest)
	assert.Regexp(t, `^pulling manifest ✓ → (pulling \w+ ✓ → )?verifying .* ✓ → writing manifest ✓`, c.Operation(id).Get("steps_summary").Str)
	assert.Contains(t, c.OK("model", "list"), tiny)

	// Ollama answers 200 to this, and then an error.
	c.Post("/models/pull", modelBody(registry.Name("missing"), "")).Is(500, "code", "ollama_error")
	rig.Has(t, c.Last(), "result", "error")

	c.Post("/models/delete", modelBody(tiny, "")).Is(400, "code", "unconfirmed")
	c.Post("/models/delete", modelBody(strings.ToUpper(tiny), `,"confirm":true`)).Is(200, "ok", "true")
	rig.Has(t, c.Last(), "action", "model_delete", "result", "ok", "metadata.before", digest)
	assert.Equal(t, "[]", installed())
	c.Post("/models/delete", modelBody(tiny, `,"confirm":true`)).Is(404, "code", "not_found")

	id = c.Post("/models/pull", modelBody(registry.Name("slow"), `,"async":true`)).Is(202).Get("operation_id").Str
	c.AwaitOperation(id, "steps.1.progress")
	ollama.End(syscall.SIGKILL)
	rig.Has(t, c.AwaitOperation(id, "completed_at"), "status", "failed")
}

func TestASlowPullShowsProgressSurvivesItsCallerAndCanBeCancelled(t *testing.T) {
	t.Parallel()
	c, registry := withOllama(t)
	ctx, hangUp := context.WithCancel(t.Context())
	go c.Try(ctx, http.MethodPost, "/models/pull", modelBody(registry.Name("slow"), "")) //nolint:errcheck // it is hung up on
	var kept string
	rig.Await(t, "the pull to begin", func() bool {
		kept = c.Get("/operations?status=running").Get("data.0.id").Str
		return kept != ""
	})
	events := c.Stream("/operations/" + kept + "/events")
	for event, more := events.Next(); event.Get("steps.1.progress.done").Int() == 0; event, more = events.Next() {
		require.True(t, more)
	}
	hangUp()
	progress := c.Operation(kept).Get("steps.1.progress")
	assert.EqualValues(t, rig.ModelBytes, progress.Get("total").Int())
	assert.Less(t, progress.Get("done").Int(), progress.Get("total").Int())

	dropped := strings.TrimSpace(c.OK("model", "pull", registry.Name("slower"), "--async"))
	c.AwaitOperation(dropped, "steps.1.progress")
	assert.Contains(t, c.OK("operations", "cancel", dropped), "cancelled by cli")
	rig.Has(t, c.Last(), "operation_id", dropped, "result", "error", "metadata.error_code", "cancelled")
	c.Post("/operations/"+dropped+"/cancel", "").Is(409)

	registry.Release()
	var last rig.Event
	for event, more := events.Next(); more; event, more = events.Next() {
		last = event
	}
	rig.Has(t, last.Result, "status", "completed")
	rig.Has(t, c.Last(), "operation_id", kept, "result", "ok")
	c.Get("/models").Is(200, "models.#.name", `["`+registry.Name("slow")+`"]`)
	assert.Len(t, c.Lines(), 2)
}

func TestAModelIsJudgedAsWhatOllamaWillTouch(t *testing.T) {
	t.Parallel()
	addr, registry := rig.FreeAddr(), rig.NewModelRegistry(t)
	rig.StartOllama(t, addr)
	c := rig.Start(t, registry.Config(), "OLLAMA_URL=http://"+addr)
	kept := registry.Name("kept")
	c.Post("/models/pull", modelBody(kept+":local", "")).Is(200, "model", kept)
	digest := c.Last().Get("metadata.after").Str
	for _, name := range []string{"foo", "bar"} {
		copied, err := rig.NewCaller(t, "http://"+addr).Try(t.Context(), http.MethodPost, "/api/copy", `{"source":"`+kept+`","destination":"`+name+`"}`)
		require.NoError(t, err)
		copied.Is(200)
	}
	c.Stop()
	c.Configure(`models: ["*"]`)
	c.Start()
	for _, name := range []string{digest[:12], digest, "sha256:" + digest, "sha256-" + digest[:12], "llamacpp:" + digest[:12], digest[:12] + ":local"} {
		c.Post("/models/delete", modelBody(name, `,"confirm":true`)).Is(400, "code", "not_allowed")
	}
	for name, want := range map[string]string{"foo:local": "foo:latest", "ollama.com/library/bar": "bar:latest"} {
		c.Post("/models/delete", modelBody(name, `,"confirm":true`)).Is(200)
		rig.Has(t, c.Last(), "resource", want, "metadata.before", digest)
	}
	c.Get("/models").Is(200, "models.#.name", `["`+kept+`"]`)
}
