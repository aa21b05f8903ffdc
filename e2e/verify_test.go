package e2e

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

func TestVerifyNamesTheFileLineAndCause(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 5)
	c.Stop()
	assert.Contains(t, c.OK("audit", "verify"), "ok seq 1 to 5 checked, signed up to 5")
	l := strings.SplitAfter(c.History(), "\n")[:5]
	edit := func(i int) string { return strings.Replace(l[i], `"ok"`, `"no"`, 1) }
	for want, lines := range map[string][]string{
		"audit.log:2: edited":        {l[0], edit(1), l[2], l[3], l[4]},
		"audit.log:5: head_mismatch": {l[0], l[1], l[2], l[3], edit(4)},
		"audit.log:3: inserted":      {l[0], l[1], "{}\n", l[2], l[3], l[4]},
		"audit.log:3: out_of_order":  {l[0], l[2], l[1], l[3], l[4]},
		"audit.log:1: missing":       l[1:],
		"audit.log:2: missing":       slices.Delete(slices.Clone(l), 1, 2),
		"audit.log:4: short_of_head": l[:4],
	} {
		rig.Write(t, c.Data("audit.log"), strings.Join(lines, ""))
		result := c.CLI("audit", "verify")
		assert.Equal(t, 1, result.Status, want)
		assert.Contains(t, result.Out, want)
	}

	rig.Write(t, c.Data("audit.log"), strings.Join(l[:4], ""))
	c.Start().Get("/audit/verify").Is(200, "ok", "false")
	rig.Has(t, c.Last(), "action", "audit_repair", "metadata.cause", "short_of_head", "seq", "6")
	c.Stop()
	assert.Equal(t, 1, c.CLI("audit", "verify").Status, "a restart does not sign the damage away")
	c.OK("audit", "verify", "--from", "6")

	for _, args := range [][]string{{"--file", "nowhere/audit.log"}, {"--head", "absent"}, {"--key", "nonsense"}, {"--central"}, {"extra"}} {
		assert.Equal(t, 2, c.CLI(append([]string{"audit", "verify"}, args...)...).Status, args)
	}
}

func TestASavedHeadShowsARollbackAndThePublicKeyAForgery(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 3)
	c.Stop()
	backup := filepath.Join(t.TempDir(), "backup")
	require.NoError(t, os.CopyFS(backup, os.DirFS(c.Data(""))))
	report(c.Start().Caller, 4, 6)
	head := rig.Write(t, filepath.Join(t.TempDir(), "saved.head"), c.OK("audit", "head", "--url", c.URL))
	key := strings.TrimSpace(c.OK("audit", "head", "--public-key", "--url", c.URL))
	c.Stop()
	assert.Equal(t, key+"\n", c.OK("audit", "head", "--public-key"))
	assert.Contains(t, c.OK("audit", "head"), "newest 6\n")
	c.OK("audit", "verify", "--head", head, "--key", key)

	pasted := strings.NewReplacer("\n", " \r\n", "—", "\x97").Replace(rig.Read(t, head))
	c.OK("audit", "verify", "--head", rig.Write(t, head+".pasted", pasted))
	assert.Equal(t, 2, c.CLI("audit", "verify", "--head", rig.Write(t, head+".empty", "")).Status)

	restored := []string{"audit", "verify", "--file", filepath.Join(backup, "audit.log")}
	c.OK(restored...)
	assert.Contains(t, c.CLI(append(restored, "--head", head)...).Out, "rolled back")
	require.NoError(t, os.Remove(filepath.Join(backup, "audit.key")))
	assert.Equal(t, 2, c.CLI(restored...).Status)
	c.OK(append(restored, "--key", key)...)

	forger := rig.Start(t, "")
	report(forger.Caller, 1, 6)
	forger.Stop()
	forged := forger.CLI("audit", "verify", "--key", key)
	assert.Equal(t, 1, forged.Status)
	assert.Contains(t, forged.Out, "head_invalid")
}
