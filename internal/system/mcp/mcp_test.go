package mcp_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/system/mcp"
)

func TestTheListIsReadAsPeopleWriteItAndReplacedBehindItsLink(t *testing.T) {
	for _, content := range []string{"a,B", "\ufeff a , B ,\r\n", "# servers\na\n\nB\na\n", "\xff\xfea\x00,\x00B\x00",
		"a # not c\nB,#d", `["a", "B"]`, "- a\n- B\n", "a;B", "a# old\nB", "---\nservers:\n  - a\n  - B", `{"servers":["a","B"]}`, "```text\n* a\n• B\n```"} {
		target, link := filepath.Join(t.TempDir(), "servers.txt"), filepath.Join(t.TempDir(), "link")
		require.NoError(t, os.WriteFile(target, []byte(content), 0o600))
		require.NoError(t, os.Symlink(target, link))
		before, _, err := mcp.File(link).Set("b", true)
		require.NoError(t, err)
		assert.Equal(t, []string{"a", "B"}, before)
		written, err := os.ReadFile(target)
		require.NoError(t, err)
		assert.Equal(t, "a,B,b\n", string(written))
	}
}

func TestAListInAnotherShapeIsLeftAlone(t *testing.T) {
	for _, content := range []string{"a: true\nb: false", `{"a":true}`, "SERVERS=a,b"} {
		path := filepath.Join(t.TempDir(), "servers.txt")
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		_, _, err := mcp.File(path).Set("c", true)
		assert.ErrorContains(t, err, "is no server's name", content)
	}
}
