package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// restored unpacks a backup for a new controller, which has not started.
func restored(t *testing.T, file string, env ...string) *rig.Controller {
	c := rig.NewController(t, env...)
	c.Env = append(c.Env, "AUDIT_LOG_PATH="+filepath.Join(c.Dir, "audit.log"))
	rig.Run(t, "tar", "-xzf", file, "-C", c.Dir)
	return c
}

func TestABackupUnderLoadHasEveryAcknowledgedLineAndVerifies(t *testing.T) {
	t.Parallel()
	for _, archive := range []string{"AUDIT_ARCHIVE_DIR=archive", "AUDIT_ARCHIVE_DIR="} {
		c := rig.Start(t, mcpConfig, archive, "AUDIT_LOG_MAX_BYTES=16k", "OPS_RATE_LIMIT=0")
		l := startLoad(t, c.Caller, 4, time.Millisecond)
		for round := range 3 {
			l.awaitMore(t, 100)
			id := c.Post("/mcp/add", addFetch).Is(200).Get("operation_id").Str
			acknowledged := c.Post("/audit", event("last")).Is(201).Get("last_seq").Int()
			var copied *rig.Controller
			var verdict string
			// A backup waits only so long for the head, which a controller that is starved can miss.
			for try := 0; try == 0 || try < 3 && strings.Contains(verdict, "unsigned"); try++ {
				file := filepath.Join(t.TempDir(), "backup.tar.gz")
				if round == 0 {
					rig.Write(t, file, c.OK("backup", "-"))
				} else {
					c.OK("backup", file)
					assert.Equal(t, "600", rig.Run(t, "stat", "-c", "%a", file))
				}
				copied = restored(t, file, archive)
				verdict = copied.OK("audit", "verify")
			}
			assert.NotContains(t, verdict, "note")
			assert.GreaterOrEqual(t, copied.Last().Get("seq").Int(), acknowledged)
			copied.Start().Get("/operations/"+id).Is(200, "data.status", "completed")
			copied.Get("/audit/verify").Is(200, "ok", "true", "notes", "[]")
			copied.Stop()
		}
		l.end()
	}
}

func TestABackupLeavesOutWhatItShouldAndSaysWhatItCannotDo(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t, "OPS_CONTROLLER_TOKEN=", smallFiles)
	c.Env = append(c.Env, "AUDIT_ARCHIVE_DIR="+c.Data("old"))
	assert.Contains(t, c.CLI("backup", "none.tar.gz").Err, "there is no log")
	rig.Write(t, c.Data("mcp/servers.txt"), "fetch\n")
	c.Start()
	report(c.With("Authorization", "Bearer "+strings.TrimSpace(rig.Read(t, c.Data("token")))), 1, 10)
	c.StopArchived()
	list := func(args ...string) string {
		c.OK(append([]string{"backup", c.Data("backup.tar.gz")}, args...)...)
		return rig.Run(t, "sh", "-c", `tar -tzf "$0" | sed 's/audit-0.*/FILE/' | sort | xargs`, c.Data("backup.tar.gz"))
	}
	assert.Equal(t, "archive/ archive/FILE archive/FILE audit.head audit.key audit.log audit.log.1 mcp/ mcp/servers.txt operations.db operations.db-wal token", list())
	rig.Write(t, c.Data("earlier.tar.gz"), "with the key in it")
	require.NoError(t, os.Symlink(rig.Write(t, c.Data("2026.key"), "a secret"), c.Data("current.key")))
	c.Env = append(c.Env, "AUDIT_SIGNING_KEY_FILE="+c.Data("current.key"))
	assert.Equal(t, "archive/ archive/FILE archive/FILE audit.head audit.log audit.log.1 mcp/ mcp/servers.txt operations.db operations.db-wal", list("--without-secrets"))

	for _, target := range []string{c.Data("audit.log"), c.Data("audit.key"), c.Dir} {
		assert.Equal(t, 2, c.CLI("backup", target).Status, target)
	}
	for _, folder := range []string{"", "not-mounted"} {
		c.Env = append(c.Env, "AUDIT_ARCHIVE_DIR="+folder)
		assert.Contains(t, c.CLI("backup", "part.tar.gz").Err, "set AUDIT_ARCHIVE_DIR")
	}
	assert.NoFileExists(t, filepath.Join(c.Dir, "part.tar.gz"))
}

// besideANewerArchive returns a stopped controller whose data folder has gone back from event 100 to event 10.
func besideANewerArchive(t *testing.T) *rig.Controller {
	c := rig.Start(t, "", smallFiles, "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 10)
	c.OK("backup", "backup.tar.gz")
	report(c.Caller, 11, 100)
	c.StopArchived()
	require.NoError(t, os.RemoveAll(c.Data("")))
	rig.Run(t, "sh", "-c", `mkdir "$1" && tar -xzf "$0/backup.tar.gz" -C "$1" --exclude archive`, c.Dir, c.Data(""))
	return c
}

func TestTheBackupPageWorks(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", smallFiles, "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 20)
	assert.Contains(t, rig.Output(t, shell(t, c, strings.Join(blocks(t, "backup.md", "sh"), ""), "AUDIT_ARCHIVE_DIR=archive")), "ok seq 1 to 20")
	c.Stop()
	c.Env = append(c.Env, "AUDIT_SIGNING_KEY_FILE=signing.key", "AUDIT_PREVIOUS_SIGNING_KEY_FILE="+c.Data("audit.key"))
	rig.Has(t, c.Start().Last(), "action", "key_change")
}

func TestADataFolderRestoredBesideANewerArchiveGoesOnAfterIt(t *testing.T) {
	t.Parallel()
	c := besideANewerArchive(t)
	report(c.Start().Caller, 101, 110)
	c.Stop()
	for i, line := range c.Lines() {
		require.Equal(t, fmt.Sprint(i+1), line.Get("seq").Raw)
	}
	assert.Equal(t, []string{"restored"}, rig.Pluck(c.Lines("audit_repair"), "metadata.cause"))
	assert.Contains(t, c.OK("audit", "verify"), "the chain goes on after seq 96")
	assert.Equal(t, eventsFrom(1, 96, 101, 110), exportedEvents(c.Start()))
}

func TestArchivedLinesThatNoHeadVouchesForAreABreakAfterARestore(t *testing.T) {
	t.Parallel()
	c := besideANewerArchive(t)
	rig.Run(t, "sh", "-c", `rm "$0"/archive/.audit-head-*`, c.Dir) // as the first release leaves an archive
	report(c.Start().Caller, 101, 110)
	assert.Contains(t, broken(t, c), "no signed head ties the two together")
	assert.Equal(t, eventsFrom(1, 96, 101, 110), exportedEvents(c))
	c.OK("audit", "acknowledge", "--reason", "restored", "--yes")
	c.OK("audit", "verify")
}

func TestABackupWithoutSecretsIsRestoredWithTheKeyFromElsewhere(t *testing.T) {
	t.Parallel()
	c, file := rig.Start(t, ""), filepath.Join(t.TempDir(), "backup.tar.gz")
	report(c.Caller, 1, 3)
	c.OK("backup", "--without-secrets", file)
	copied := restored(t, file, "AUDIT_SIGNING_KEY_FILE="+c.Data("audit.key")).Start()
	report(copied.Caller, 4, 4)
	assert.Contains(t, copied.OK("audit", "verify"), "ok seq 1 to 4")
}
