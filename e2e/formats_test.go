package e2e

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func TestWhatVersion1StoredOpensWhole(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t, "AUDIT_LOG_PATH=data/audit.log", "AUDIT_ARCHIVE_DIR=archive", "OPS_RETENTION=36500d")
	require.NoError(t, os.CopyFS(c.Dir, os.DirFS("testdata/v1")))
	c.OK("audit", "verify")
	c.Start().Get("/audit?count=true&order=asc").Is(200, "total", "8", "entries.0.resource", "ollama", "entries.7.action", "build")
	c.Get("/operations").Is(200, "data.#", "7", "data.6.steps_summary", "git ✓ → build-web ✓ → build-api ✗")
	report(c.Caller, 1, 1)
	c.Stop()
	assert.Contains(t, c.OK("audit", "verify"), "ok seq 1 to 8 checked")
}

func TestWhatVersion2StoredOpensWhole(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t, "AUDIT_LOG_PATH=data/audit.log", "AUDIT_ARCHIVE_DIR=archive")
	require.NoError(t, os.CopyFS(c.Dir, os.DirFS("testdata/v2")))
	c.Start().Get("/audit?count=true").Is(200, "total", "22")
	report(c.Caller, 1, 1)
	c.Stop()
	assert.Regexp(t, `(?s)seq 9 to 16 were dropped.*ok seq 1 to 31 checked.*after 1 old lines; acknowledged breaks: 1`,
		c.OK("audit", "verify", "--head", "saved.head", "--key", "saved.key"))
}
