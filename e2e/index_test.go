package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func TestTheArchiveIsIndexedInTheBackgroundAndNoIndexHidesALine(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t)
	archive := c.WriteArchive(2100, 100<<10)
	c.Start().AwaitIndexes()
	isFound := func() {
		t.Helper()
		assert.Len(t, c.Entries("execution_id="+rig.SampleID(3)), 1)
		c.Get("/audit?action=stop&count=true").Is(200, "total", "300")
		assert.Equal(t, "1\n", c.OK("audit", "query", "--archive", archive, "--correlation-id", "req-3", "--count"))
	}
	isFound()
	for _, noEnd := range []string{"9999-12-31", "9999-12-31T23:59:59.999999Z", "9999-12-31T23:59:59-05:00"} {
		c.Get("/audit?action=stop&count=true&until="+noEnd).Is(200, "total", "300", "entries.#", "50")
	}
	indexes, _ := filepath.Glob(archive + "/.*.index")
	require.Greater(t, len(indexes), 5)
	oldest, next := rig.Read(t, indexes[0]), rig.Read(t, indexes[1])
	for _, wrong := range []string{next, oldest[:16] + string(make([]byte, len(oldest)-16)), oldest[:len(oldest)-1]} {
		rig.Write(t, indexes[0], wrong)
		isFound()
		rig.Await(t, "a new index", func() bool { return rig.Read(t, indexes[0]) == oldest })
	}
	require.NoError(t, os.Remove(indexes[0]))
	isFound()
	c.AwaitIndexes()
	c.OK("audit", "verify")

	c.Stop()
	c.Env = append(c.Env, "AUDIT_PREVIOUS_SIGNING_KEY_FILE="+c.Data("audit.key"), "AUDIT_SIGNING_KEY="+strings.TrimSpace(c.OK("audit", "key", "new")))
	c.Start()
	isFound()
	rig.Await(t, "an index under the new key", func() bool { return rig.Read(t, indexes[0]) != oldest })
}
