package e2e

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"ops-controller/e2e/rig"
)

// saveProof keeps the head and the public key, and returns the arguments that verify against them.
func saveProof(t *testing.T, c *rig.Controller) (head, key []string) {
	path := rig.Write(t, filepath.Join(t.TempDir(), "saved.head"), c.OK("audit", "head"))
	return []string{"--head", path}, []string{"--key", strings.TrimSpace(c.OK("audit", "head", "--public-key"))}
}

func TestAfterAHandoverEitherKeyAndAnySavedHeadVerifyTheWholeHistory(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t, smallFiles, "AUDIT_ARCHIVE_DIR=archive")
	var heads, keys [][]string
	previous := "AUDIT_PREVIOUS_SIGNING_KEY_FILE=" + c.Data("audit.key")
	for round := range 3 {
		settings := c.Env
		if round > 0 {
			key := strings.TrimSpace(c.OK("audit", "key", "new"))
			settings = append(settings[:len(settings):len(settings)], "AUDIT_SIGNING_KEY="+key)
			c.Env = slices.Concat(settings, []string{previous})
			c.OK("audit", "verify")
			c.Start().Stop()
			previous = "AUDIT_PREVIOUS_SIGNING_KEY=" + key
		}
		report(c.Start().Caller, round*10+1, round*10+10)
		c.Stop()
		c.Env = settings
		head, key := saveProof(t, c)
		heads, keys = append(heads, head), append(keys, key)
	}
	for _, head := range heads {
		for _, key := range keys {
			c.OK(append(append([]string{"audit", "verify"}, head...), key...)...)
		}
	}
	changes := c.Lines("key_change")
	assert.Equal(t, []string{keys[0][1], keys[1][1]}, rig.Pluck(changes, "metadata.before"), "one line for each, however often it starts")
	assert.Equal(t, []string{keys[1][1], keys[2][1]}, rig.Pluck(changes, "metadata.after"))
	assert.Empty(t, c.Lines("audit_repair"))

	c.Env = append(c.Env, "AUDIT_ARCHIVE_DIR=")
	report(c.Start().Caller, 31, 60)
	c.Stop()
	c.OK(append([]string{"audit", "verify"}, keys[0]...)...)

	c.Env = append(c.Env, "AUDIT_SIGNING_KEY=")
	refused := c.CLI()
	assert.Equal(t, 1, refused.Status)
	assert.Contains(t, refused.Err, "it was handed over to "+keys[2][1])
}

func TestOnlyTheKeyThatIsNamedHandsOver(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 3)
	c.Stop()
	_, oldKey := saveProof(t, c)
	newKey := func() string { return strings.TrimSpace(c.OK("audit", "key", "new")) }
	first, second := newKey(), newKey()

	c.Env = append(c.Env, "AUDIT_PREVIOUS_SIGNING_KEY="+first)
	assert.Contains(t, c.CLI().Err, "needs AUDIT_SIGNING_KEY")
	c.Env = append(c.Env, "AUDIT_SIGNING_KEY="+second)
	refused := c.CLI()
	assert.Contains(t, refused.Err, "does not fit audit.head, nor does AUDIT_PREVIOUS_SIGNING_KEY")
	assert.NotContains(t, refused.Err, first)
	c.OK(append([]string{"audit", "verify"}, oldKey...)...)

	c.Env = append(c.Env, "AUDIT_PREVIOUS_SIGNING_KEY=")
	c.Start().Stop()
	assert.Empty(t, c.Lines("key_change"), "the old key lay in the data folder")
	assert.Contains(t, broken(t, c), "unvouched")

	// Naming it late still ties the two keys together, and leaves the break to be acknowledged.
	c.Env = append(c.Env, "AUDIT_PREVIOUS_SIGNING_KEY_FILE="+c.Data("audit.key"))
	c.Start().OK("audit", "acknowledge", "--reason", "the key was changed without a handover", "--yes")
	c.OK(append([]string{"audit", "verify"}, oldKey...)...)
}

func TestAKeyThatWasHandedOverDoesNotComeBackWithABackup(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", smallFiles, "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 10)
	c.Stop()
	c.OK("backup", "backup.tar.gz")
	settings := slices.Clip(c.Env)
	c.Env = append(settings, "AUDIT_SIGNING_KEY="+strings.TrimSpace(c.OK("audit", "key", "new")), "AUDIT_PREVIOUS_SIGNING_KEY_FILE="+c.Data("audit.key")) //nolint:gocritic // settings is used again
	report(c.Start().Caller, 11, 30)
	c.StopArchived()
	rig.Run(t, "tar", "-xzf", filepath.Join(c.Dir, "backup.tar.gz"), "-C", c.Data(""), "--exclude", "archive")
	withBoth := c.Env
	c.Env = settings
	assert.Contains(t, c.CLI().Err, "it was handed over to")
	c.Env = withBoth
	c.Start().Get("/audit/verify").Is(200, "ok", "true")
}
