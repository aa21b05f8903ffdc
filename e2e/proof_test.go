package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
	"ops-controller/internal/auditlog/chain"
)

// smallFiles rotates after every four reported lines.
const smallFiles = "AUDIT_LOG_MAX_BYTES=1400"

// broken requires verify to fail, and returns what it printed.
func broken(t *testing.T, c *rig.Controller, args ...string) string {
	t.Helper()
	result := c.CLI(append([]string{"audit", "verify"}, args...)...)
	require.Equal(t, 1, result.Status, result.Out+result.Err)
	return result.Out
}

func editLines(t *testing.T, path string, edit func(lines []string) []string) {
	t.Helper()
	lines := strings.SplitAfter(rig.Read(t, path), "\n")
	rig.Write(t, path, strings.Join(edit(lines[:len(lines)-1]), ""))
}

func archivedFiles(t *testing.T, c *rig.Controller) []string {
	t.Helper()
	files, err := filepath.Glob(filepath.Join(c.Dir, "archive", "*.gz"))
	require.NoError(t, err)
	return files
}

// exportedEvents returns the resources of the reported events, in the order in which readers get them.
func exportedEvents(c *rig.Controller) string {
	return strings.Join(regexp.MustCompile(`\br\d+\b`).FindAllString(c.OK("audit", "export", "--action", "backup.create"), -1), " ")
}

func eventsFrom(ranges ...int) string {
	var names []string
	for i := 0; i < len(ranges); i += 2 {
		for n := ranges[i]; n <= ranges[i+1]; n++ {
			names = append(names, fmt.Sprint("r", n))
		}
	}
	return strings.Join(names, " ")
}

var madeUpLine = `{"ts":"2026-01-01T00:00:00.000Z","action":"stop","resource":"db","actor":"nobody","result":"ok","detail":"","seq":5,"prev":"` + strings.Repeat("a", 64) + "\"}\n"

func TestAMadeUpLineInFrontOfTheHistoryIsABreak(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", smallFiles)
	report(c.Caller, 1, 20)
	rotated := rig.Read(t, c.Data("audit.log.1"))
	for _, line := range []string{madeUpLine, oldLog} {
		rig.Write(t, c.Data("audit.log.1"), line+rotated)
		assert.Contains(t, broken(t, c), "audit.log.1:1: inserted")
		c.Get("/audit/verify").Is(200, "ok", "false")
	}
}

func TestAMadeUpLineAfterTheHeadIsABreakWhileTheControllerRuns(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 4)
	link := strings.Fields(rig.Run(t, "sh", "-c", `tail -n 1 "$0" | tr -d '\n' | sha256sum`, c.Data("audit.log")))[0]
	rig.Run(t, "sh", "-c", `printf %s "$1" >> "$0"`, c.Data("audit.log"), strings.Replace(madeUpLine, strings.Repeat("a", 64), link, 1))
	rig.Await(t, "it to be noticed", func() bool { return c.Lines("audit_repair") != nil })
	assert.Contains(t, broken(t, c), "out_of_order")
}

func TestARotationFromOutsideSignsNoLineAway(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_LOG_MAX_BYTES=20k")
	report(c.Caller, 1, 100)
	for round := range 3 {
		require.NoError(t, os.Rename(c.Data("audit.log"), c.Data("audit.log.1")))
		report(c.Caller, 101+round, 101+round)
	}
	c.OK("audit", "verify")
	assert.Equal(t, eventsFrom(1, 103), exportedEvents(c))

	report(c.Caller, 104, 300)
	c.OK("audit", "verify")
	assert.Empty(t, rig.Run(t, "ls", c.Data("audit.held")), "the copies go when the controller's own retention says so")

	c.WhileFrozen(t, func() {
		require.NoError(t, os.Rename(c.Data("audit.log"), c.Data("audit.log.1")))
		editLines(t, c.Data("audit.log.1"), func(lines []string) []string { return lines[len(lines)-1:] })
		require.NoError(t, os.RemoveAll(c.Data("audit.held")))
	})
	report(c.Caller, 301, 301)
	assert.Contains(t, broken(t, c), "missing")
	c.Stop()
	c.Start().Get("/audit/verify").Is(200, "ok", "false")
}

func TestPaddingTheLogPushesNoLineOut(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_LOG_MAX_BYTES=20k")
	for round := range 3 {
		report(c.Caller, round+1, round+1)
		c.Stop()
		rig.Write(t, c.Data("audit.log"), rig.Read(t, c.Data("audit.log"))+strings.Repeat("\n", 30_000))
		c.Start()
	}
	assert.Equal(t, eventsFrom(1, 3), exportedEvents(c))
}

func TestAChainThatWasStrippedIsNotTakenForAnOldLog(t *testing.T) {
	t.Parallel()
	for sign, others := range map[string][]string{
		"operations.db": {"audit.key"}, "audit.key": {"operations.db"}, "the form of its lines": {"audit.key", "operations.db"},
	} {
		c := rig.Start(t, "")
		report(c.Caller, 1, 5)
		c.Stop()
		stripped := regexp.MustCompile(`,"seq":.*"`).ReplaceAllString(strings.SplitAfterN(c.History(), "\n", 3)[2], "")
		if len(others) == 1 {
			stripped = oldLog
		}
		rig.Write(t, c.Data("audit.log"), stripped)
		for _, name := range append(others, "audit.head") {
			require.NoError(t, os.Remove(c.Data(name)))
		}
		assert.Contains(t, broken(t, c), sign+" shows that it had one")
		c.Start().Stop()
		assert.Regexp(t, `unvouched(?s:.*)the chain began at 20.*, after [23] old lines`, broken(t, c))
	}
}

func TestOldLinesAreCoveredFromTheMomentTheyAreTakenOver(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t)
	rig.Write(t, c.Data("audit.log.1"), strings.ReplaceAll(oldLog, "2026", "2025"))
	rig.Write(t, c.Data("audit.log"), oldLog)
	assert.Contains(t, c.OK("audit", "verify"), "no chain has begun")
	c.Start().Stop()
	assert.Contains(t, c.OK("audit", "verify"), "after 4 old lines")

	rig.Write(t, c.Data("audit.log"), strings.Replace(oldLog, "ollama", "nobody", 1))
	assert.Contains(t, broken(t, c), "audit.log:1: edited")
	rig.Write(t, c.Data("audit.log"), oldLog)
	require.NoError(t, os.Remove(c.Data("audit.log.1")))
	c.Start().Get("/audit/verify").Is(200, "findings.#.cause", `["missing"]`, "old_lines", "4")
}

func TestAnArchiveThatWasOffForAWhileIsStillOwedItsFiles(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t, smallFiles)
	for round, archive := range []string{"archive", "", "archive"} {
		c.Env = append(c.Env, "AUDIT_ARCHIVE_DIR="+archive)
		report(c.Start().Caller, round*20+1, round*20+20)
		if archive != "" {
			c.StopArchived()
			continue
		}
		c.Stop()
		assert.Contains(t, c.OK("audit", "verify"), "seq 1 to 16 are in an archive that is switched off")
	}
	assert.Contains(t, c.OK("audit", "verify"), "seq 17 to 32 were dropped by rotation while the archive was off")
	for _, file := range archivedFiles(t, c)[:5] {
		require.NoError(t, os.Rename(file, file+".away"))
		assert.Contains(t, broken(t, c), "missing", file)
		require.NoError(t, os.Rename(file+".away", file))
	}
	assert.Equal(t, eventsFrom(1, 16, 33, 60), exportedEvents(c.Start()))
}

func TestArchiveFoldersThatWereMergedReadAsOne(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", smallFiles, "AUDIT_ARCHIVE_DIR=former")
	report(c.Caller, 1, 30)
	c.StopArchived()
	c.Env = append(c.Env, "AUDIT_ARCHIVE_DIR=archive")
	report(c.Start().Caller, 31, 60)
	assert.Contains(t, broken(t, c), "in an archive that was not named")
	rig.Run(t, "sh", "-c", `cd "$0" && mv former/* archive/`, c.Dir)
	report(c.Caller, 61, 80)
	c.OK("audit", "verify")
	assert.Equal(t, eventsFrom(1, 80), exportedEvents(c))
}

func TestTheReleasedFilesAreHeldToTheSameRulesBeforeAndAfterTheirMigration(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t, "AUDIT_ARCHIVE_DIR=archive")
	c.Env = append(c.Env, "AUDIT_LOG_PATH="+filepath.Join(c.Dir, "data", "audit.log"))
	require.NoError(t, os.CopyFS(c.Dir, os.DirFS("testdata/v1")))
	released, _ := filepath.Abs("testdata/v1/data/audit.head")
	c.Start().Stop()
	fiveLines := strings.SplitN(rig.Read(t, released), "\n\n", 2)[0] + "\n"
	assert.True(t, strings.HasPrefix(c.OK("audit", "head"), fiveLines+"began "), "the released lines keep their place")
	assert.Contains(t, c.OK("audit", "verify", "--head", released), "the chain began at 2026-12-19T00:55:02Z, after 1 old lines")
	assert.Len(t, c.Lines(), 8, "a migration writes no line")

	oldest := archivedFiles(t, c)[0]
	require.NoError(t, os.Remove(oldest))
	assert.Contains(t, broken(t, c), "missing")
}

// briefHead signs the five lines that the first release would have.
func briefHead(t *testing.T, c *rig.Controller, oldest chain.Place, stopped bool) string {
	key, err := chain.ParseKey(strings.TrimSpace(rig.Read(t, c.Data("audit.key"))))
	require.NoError(t, err)
	newest := chain.Peek([]byte(rig.Read(t, c.Data("audit.head")))).Newest
	return string(key.Sign(chain.Head{Brief: true, Start: oldest, Newest: newest, Stopped: stopped}))
}

func TestASavedHeadShowsOldLinesThatWereChangedUnderAnEarlierBriefHead(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t)
	rig.Write(t, c.Data("audit.log"), oldLog)
	report(c.Start().Caller, 1, 3)
	c.Stop()
	saved, _ := saveProof(t, c)
	rig.Write(t, c.Data("audit.head"), briefHead(t, c, 1, false))
	c.OK(append([]string{"audit", "verify"}, saved...)...)
	rig.Write(t, c.Data("audit.log"), strings.Replace(c.History(), "ollama", "nobody", 1))
	broken(t, c, saved...)
	c.Start().Stop()
	assert.Contains(t, broken(t, c, saved...), "not those that this head signed")
}

func TestFilesBeforeAGapThatTheFirstReleaseLeftAreCoveredOnceTheyAreAcknowledged(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", smallFiles, "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 30)
	c.StopArchived()
	files := archivedFiles(t, c)
	rig.Run(t, "sh", "-c", `rm "$0"/archive/.audit-head-* "$1" "$2"`, c.Dir, files[2], files[3])
	rig.Write(t, c.Data("audit.head"), briefHead(t, c, 17, true))
	assert.Contains(t, broken(t, c), "seq 1 to 8 are linked to nothing that is signed")
	c.Start().OK("audit", "acknowledge", "--reason", "the archive was off", "--yes")
	assert.Regexp(t, `seq 1 to 8 are linked .* \[acknowledged by seq 31\]`, c.OK("audit", "verify"))
	for _, file := range files[:2] {
		require.NoError(t, os.Remove(file))
		broken(t, c)
	}
}
