package e2e

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
)

func TestSecretsAreTheOwnersAloneAndTheLogKeepsItsMode(t *testing.T) {
	t.Parallel()
	modes := func(c *rig.Controller, names ...string) string {
		return rig.Run(t, "sh", "-c", `cd "$0" && stat -c %a `+strings.Join(names, " ")+" | xargs", c.Data(""))
	}
	c := rig.Start(t, "", "OPS_CONTROLLER_TOKEN=", "OPS_OBSERVE=on")
	c.Stop()
	assert.Equal(t, "600 600 600 600 640", modes(c, "token", "audit.key", "operations.db", "observer.json", "audit.log"))

	c.Env = append(c.Env, "OPS_OBSERVE=off")
	c.Start().Stop()
	assert.NoFileExists(t, c.Data("observer.json"))
}

func TestARestoreSetsTheBackupsOwnLinesAside(t *testing.T) {
	t.Parallel()
	c := besideANewerArchive(t)
	backedUp := rig.Read(t, c.Data("audit.log.1")) + rig.Read(t, c.Data("audit.log"))
	c.Start().Stop()
	aside := rig.Run(t, "sh", "-c", `find "$0" -type f | xargs cat`, c.Data("audit.restored"))
	assert.Subset(t, strings.Split(aside, "\n"), strings.Split(strings.TrimSpace(backedUp), "\n"))

	c = besideANewerArchive(t)
	rig.Run(t, "sh", "-c", `rm "$0"/archive/.audit-head-*`, c.Dir)
	assert.Equal(t, []string{"diverged"}, rig.Pluck(c.Start().Lines("audit_repair"), "metadata.cause"))
}

func TestARestoreTwoKeysLaterGoesByWayOfTheKeyBetween(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", smallFiles, "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 10)
	c.Stop()
	c.OK("backup", "backup.tar.gz")
	newKey := func() string { return strings.TrimSpace(c.OK("audit", "key", "new")) }
	first, second, third := strings.TrimSpace(rig.Read(t, c.Data("audit.key"))), newKey(), newKey()
	handOver := func(from, to string) *rig.Controller {
		c.Env = append(c.Env, "AUDIT_PREVIOUS_SIGNING_KEY="+from, "AUDIT_SIGNING_KEY="+to)
		return c
	}
	report(handOver(first, second).Start().Caller, 11, 30)
	c.StopArchived()
	between := c.Lines("key_change")[0].Get("metadata.after").Str
	require.NoError(t, os.RemoveAll(c.Data("")))
	rig.Run(t, "sh", "-c", `mkdir "$1" && tar -xzf "$0/backup.tar.gz" -C "$1" --exclude archive`, c.Dir, c.Data(""))

	handOver(first, third).Launch()
	assert.Equal(t, 1, c.Status())
	assert.Contains(t, c.Log.String(), between)
	handOver(first, second).Start().Stop()
	handOver(second, third).Start().Get("/audit/verify").Is(200, "ok", "true")
}

// This uses none of the product's code, as another program would have to.
func TestAHandoverCanBeCheckedFromItsLineAlone(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 3)
	c.Stop()
	c.Env = append(c.Env, "AUDIT_SIGNING_KEY="+strings.TrimSpace(c.OK("audit", "key", "new")), "AUDIT_PREVIOUS_SIGNING_KEY_FILE="+c.Data("audit.key"))
	line := c.Start().Last()
	from, to := line.Get("metadata.before").Str, line.Get("metadata.after").Str
	key, err := base64.StdEncoding.DecodeString(strings.SplitN(from, "+", 3)[2])
	require.NoError(t, err)
	signature, err := base64.StdEncoding.DecodeString(line.Get("metadata.signature").Str)
	require.NoError(t, err)
	statement := fmt.Appendf(nil, "ops-controller key change v1\nfrom %s\nto %s\nafter 3 %s\n", from, to, line.Get("prev").Str)
	assert.True(t, ed25519.Verify(key[1:], statement, signature))
}

func TestADamagedArchiveCopyIsMadeAnewWhileItsOriginalIsThere(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", smallFiles, "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 6)
	c.StopArchived()
	copied := archivedFiles(t, c)[0]
	whole := rig.Read(t, copied)
	require.NoError(t, os.Truncate(copied, 20))
	c.Start()
	rig.Await(t, "a new copy", func() bool {
		now, _ := os.ReadFile(copied)
		return string(now) == whole
	})
	c.Stop()
	assert.Equal(t, []string{"archive_copy"}, rig.Pluck(c.Lines("audit_repair"), "metadata.cause"))
	c.OK("audit", "verify")
}

func TestAnArchiveThatCannotBeWrittenShowsInItsMetric(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", smallFiles, "AUDIT_ARCHIVE_DIR=archive")
	awaitGauge(t, c, "audit_archive_failures_total 0")
	// A folder in the draft's place fails every copy, even for root.
	rig.Write(t, filepath.Join(c.Dir, "archive", ".archiving.tmp", "in the way"), "")
	report(c.Caller, 1, 20)
	rig.Await(t, "a failure", func() bool { return metric(t, c, "audit_archive_failures_total") > 0 })
	assert.Empty(t, archivedFiles(t, c))
	assert.Equal(t, eventsFrom(1, 20), exportedEvents(c))
}

func TestAnOpenBreakIsAlertedAgainAfterARestart(t *testing.T) {
	t.Parallel()
	alerts := rig.NewAlerts(t)
	c := withABreak(t, alerts.Env)
	rig.Has(t, gjson.Parse(alerts.Next()), "audit.event", "break", "audit.breaks", "1")
	c.Stop()
	c.Start()
	rig.Has(t, gjson.Parse(alerts.Next()), "audit.event", "break", "audit.breaks", "1")
}

func TestLogrotateMustLeaveTheOldLogWholeAsTheFirstRotatedFile(t *testing.T) {
	t.Parallel()
	logrotate := rig.Need(t, "logrotate", "apt install logrotate")
	for _, directives := range []string{"compress\ndelaycompress", "compress", "dateext", "olddir ..", "copy"} {
		c := rig.Start(t, "")
		report(c.Caller, 1, 3)
		config := rig.Write(t, filepath.Join(c.Dir, "logrotate.conf"), c.Data("audit.log")+" {\nrotate 1\n"+directives+"\n}\n")
		// Otherwise it may look between two of logrotate's steps, which is the next test.
		c.WhileFrozen(t, func() { rig.Run(t, logrotate, "--force", "--state", filepath.Join(c.Dir, "logrotate.state"), config) })
		report(c.Caller, 4, 5)
		assert.Equal(t, strings.Contains(directives, "delaycompress"), c.Get("/audit/verify").Is(200).Get("ok").Bool(), directives)
	}
}

func TestALogThatIsCompressedOnlyAfterItsRotationWasSeenIsKept(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 3)
	require.NoError(t, os.Rename(c.Data("audit.log"), c.Data("audit.log.1")))
	report(c.Caller, 4, 5)
	rig.Run(t, "gzip", c.Data("audit.log.1"))
	c.Get("/audit/verify").Is(200, "ok", "true")
	assert.Equal(t, eventsFrom(1, 5), exportedEvents(c))
}

func TestArchivedFilesExpireAtTheAgeThatIsSet(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t, "AUDIT_ARCHIVE_MAX_AGE=360h")
	c.WriteArchive(300, 16<<10) // over the last month
	c.Start()
	var age time.Duration
	rig.Await(t, "files to expire", func() bool {
		age = time.Duration(metric(t, c, "audit_history_seconds")) * time.Second
		return age < 20*24*time.Hour
	})
	assert.GreaterOrEqual(t, age, 359*time.Hour)
	c.Get("/audit/verify").Is(200, "ok", "true")
}

func TestDamageThatIsNoticedBringsTheNextCheckForward(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 3)
	awaitGauge(t, c, "audit_verify_ok 1")
	require.NoError(t, os.Truncate(c.Data("audit.log"), 0))
	awaitGauge(t, c, "audit_verify_ok 0")
}
