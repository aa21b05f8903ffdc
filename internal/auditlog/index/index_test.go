package index_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/index"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/testkit"
)

func TestAnIndexSpeaksOnlyOfTheContentThatItWasMadeOf(t *testing.T) {
	layout := index.With(logfiles.Layout{ArchiveDir: t.TempDir()}, testkit.NewKey(t))
	path := filepath.Join(layout.ArchiveDir, "audit-000000001-20260101T000000Z-20260101T000000Z-seq1-0000000000000000-0000000000000000.jsonl.gz")
	store := func(actor string, more string) {
		var zipped bytes.Buffer
		out, _ := gzip.NewWriterLevel(&zipped, gzip.NoCompression)
		for n := range 5000 {
			_, _ = fmt.Fprintf(out, `{"actor":%q,"execution_id":"run-%d"}`+"\n", actor, n)
		}
		_, _ = out.Write([]byte(more))
		require.NoError(t, out.Close())
		require.NoError(t, os.WriteFile(path, zipped.Bytes(), 0o600))
		require.NoError(t, os.Chtimes(path, time.Unix(1, 0), time.Unix(1, 0)))
	}
	lacks := func(layout logfiles.Layout, field, value string) bool {
		shelf, err := layout.Shelf(layout.ArchiveDir)
		require.NoError(t, err)
		x := index.Open(shelf[0])
		defer x.Close()
		return x.Lacks(field, value)
	}
	store("bob", "")
	require.NoError(t, index.Sweep(t.Context(), layout))
	falseAlarms := 0
	for n := range 5000 {
		require.False(t, lacks(layout, "execution_id", fmt.Sprint("run-", n)))
		if !lacks(layout, "execution_id", fmt.Sprint("other-", n)) {
			falseAlarms++
		}
	}
	assert.Less(t, falseAlarms, 5)
	assert.True(t, lacks(layout, "actor", "eve"))
	assert.False(t, lacks(index.With(layout, testkit.NewKey(t)), "actor", "eve"), "under another key")

	store("eve", "") // with the same name, size and time
	assert.False(t, lacks(layout, "actor", "eve"))
	require.NoError(t, index.Sweep(t.Context(), layout))
	assert.True(t, lacks(layout, "actor", "bob"))

	store("eve", "not JSON\n")
	require.NoError(t, index.Sweep(t.Context(), layout))
	assert.False(t, lacks(layout, "actor", "bob"), "a search must count that line")

	for _, tooMuch := range []string{strings.Repeat("{}\n", 300_000), `{"a":"` + strings.Repeat("x", 256<<10) + `"}` + "\n"} {
		store("eve", tooMuch)
		require.NoError(t, index.Sweep(t.Context(), layout))
		assert.False(t, lacks(layout, "actor", "bob"), "such a file is always read")
	}

	for len(layout.Indexes.Doubts) > 0 {
		<-layout.Indexes.Doubts
	}
	store("eve", "")
	assert.False(t, lacks(layout, "actor", "bob"))
	assert.Len(t, layout.Indexes.Doubts, 1, "one that knows nothing is stale too")

	require.NoError(t, errors.Join(os.Remove(logfiles.IndexPath(path)), os.Mkdir(logfiles.IndexPath(path), 0o700)))
	require.NoError(t, index.Sweep(t.Context(), layout))
	assert.True(t, lacks(layout, "actor", "bob"), "though a folder had its name")

	draft := filepath.Join(layout.ArchiveDir, "."+filepath.Base(logfiles.IndexPath(path))+".tmp")
	require.NoError(t, errors.Join(os.Remove(path), os.WriteFile(draft, nil, 0o600)))
	require.NoError(t, index.Sweep(t.Context(), layout))
	assert.NoFileExists(t, logfiles.IndexPath(path))
	assert.NoFileExists(t, draft)
}
