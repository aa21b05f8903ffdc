package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
)

// withABreak returns a running controller whose line 50 of 100 was removed.
func withABreak(t *testing.T, env ...string) *rig.Controller {
	c := rig.Start(t, rig.Tokens("ci role: operator", "auditor role: auditor", "narrow role: admin, services: [web]"), env...)
	report(c.Caller, 1, 100)
	c.Stop()
	editLines(t, c.Data("audit.log"), func(lines []string) []string { return slices.Delete(lines, 49, 50) })
	return c.Start()
}

func TestAnAcknowledgementClosesExactlyTheBreaksThatWereShown(t *testing.T) {
	t.Parallel()
	c := withABreak(t)
	assert.Contains(t, broken(t, c), "seq 50 is missing before this line: removed, moved, or in an archive that was not named [seq 51]")
	const asked = `{"reason":"a test","confirm":true}`
	for _, name := range []string{"ci", "auditor", "narrow"} {
		c.As(name).Post("/audit/acknowledge", asked).Is(403, "code", "forbidden")
	}
	c.Post("/audit/acknowledge", `{"reason":"a test"}`).Is(400, "code", "unconfirmed")
	c.Post("/audit/acknowledge", `{"reason":" ","confirm":true}`).Is(400, "code", "bad_request")
	c.Post("/audit/acknowledge", `{"reason":"a test","confirm":true,"digest":"of others"}`).Is(409, "code", "conflict")
	c.Post("/audit", `{"action":"audit_acknowledge","resource":"audit.log","result":"ok"}`).Is(201)
	assert.Equal(t, 2, c.CLI("audit", "acknowledge").Status)
	refused := c.CLIWith("n\n", "audit", "acknowledge", "--reason", "a test")
	assert.Contains(t, refused.Out, "audit.log:50: missing")
	assert.Equal(t, 1, refused.Status)
	broken(t, c)

	assert.Contains(t, c.OK("audit", "acknowledge", "--reason", "removed by a script", "--yes"), "Acknowledged 1 break with seq 102")
	rig.Has(t, c.Last(), "action", "audit_acknowledge", "detail", "removed by a script", "principal", "admin", "metadata.count", "1")
	c.Get("/audit/verify").Is(200, "ok", "true", "acknowledged", "1", "notes.0.cause", "missing", "notes.0.acknowledged_by", "102")
	c.Post("/audit/acknowledge", asked).Is(200, "breaks", "0", "seq", "")
	c.Stop()
	assert.Contains(t, c.OK("audit", "verify"), "[acknowledged by seq 102]")

	acknowledged := c.History()
	for name, edit := range map[string]func([]string) []string{
		"40 more removed before it": func(l []string) []string { return slices.Delete(l, 9, 49) },
		"the gap widened":           func(l []string) []string { return slices.Delete(l, 49, 50) },
		"the line before changed":   func(l []string) []string { l[48] = strings.Replace(l[48], `"ok"`, `"no"`, 1); return l },
		"a line put into the gap":   func(l []string) []string { return slices.Insert(l, 49, strings.Replace(madeUpLine, `:5,`, `:50,`, 1)) },
	} {
		rig.Write(t, c.Data("audit.log"), acknowledged)
		editLines(t, c.Data("audit.log"), edit)
		assert.Equal(t, 1, c.CLI("audit", "verify").Status, name)
	}
}

func TestALogThatIsDamagedAllThroughCanBeAcknowledgedWithASmallHead(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	report(c.Caller, 1, 1000)
	c.Stop()
	rig.Write(t, c.Data("audit.log"), strings.ReplaceAll(c.History(), "dashboard", "nobody"))
	c.Start().Post("/audit/acknowledge", `{"reason":"sed","confirm":true}`).Is(200, "breaks", "1000")
	assert.Contains(t, c.OK("audit", "verify"), "acknowledged breaks: 1000")
	assert.Less(t, len(rig.Read(t, c.Data("audit.head"))), 5000)
	c.Stop()
	rig.Write(t, c.Data("audit.log"), strings.Replace(c.History(), `"r700"`, `"r007"`, 1))
	broken(t, c)
}

func TestAnArchivedFileThatCannotBeReadStopsNoReaderOnceItIsAcknowledged(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", smallFiles, "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 20)
	c.StopArchived()
	damaged := archivedFiles(t, c)[1]
	require.NoError(t, os.Truncate(damaged, 20))
	c.Start().OK("audit", "acknowledge", "--reason", "a bad disk", "--yes")
	assert.Equal(t, eventsFrom(1, 4, 9, 20), exportedEvents(c))
	c.OK("audit", "verify")
	require.NoError(t, os.Truncate(damaged, 15))
	assert.Contains(t, broken(t, c), "unreadable")
}

func awaitGauge(t *testing.T, c *rig.Controller, line string) {
	t.Helper()
	rig.Await(t, line, func() bool { return strings.Contains(c.Get("/metrics").Body, "ops_controller_"+line+"\n") })
}

func TestTheControllerVerifiesItselfAndAlertsOnceForEachNewBreak(t *testing.T) {
	t.Parallel()
	alerts := rig.NewAlerts(t)
	c := rig.Start(t, "", alerts.Env, smallFiles, "AUDIT_VERIFY_EVERY=1s", "AUDIT_ARCHIVE_DIR=archive", "OPS_HOST_NAME=gpu-1")
	report(c.Caller, 1, 30)
	awaitGauge(t, c, "audit_verify_ok 1")
	rig.Await(t, "the archive", func() bool { return len(archivedFiles(t, c)) == 7 })
	for i, file := range []string{archivedFiles(t, c)[1], archivedFiles(t, c)[3]} {
		require.NoError(t, os.Remove(file))
		rig.Await(t, "the alert", func() bool { return alerts.Unread() > i })
		c.Get("/audit/verify").Is(200, "ok", "false")
	}
	awaitGauge(t, c, "audit_verify_ok 0")
	assert.EqualValues(t, 30, c.Last().Get("seq").Int(), "a check writes no line")
	c.OK("audit", "acknowledge", "--reason", "a test", "--yes")
	assert.Contains(t, c.Get("/metrics").Body, "audit_verify_ok 1\n")
	c.Stop()

	require.Equal(t, 2, alerts.Unread())
	alerts.Next()
	second := gjson.Parse(alerts.Next())
	rig.Has(t, second, "audit.event", "break", "audit.breaks", "2", "audit.host", "gpu-1")
	assert.Contains(t, second.Get("text").Str, "the audit log on gpu-1 is not intact")

	c.Env = append(c.Env, "AUDIT_VERIFY_EVERY=off")
	assert.NotContains(t, c.Start().Get("/metrics").Body, "audit_verify_ok")
}

func TestALogThatCannotBeWrittenIsAlerted(t *testing.T) {
	t.Parallel()
	alerts := rig.NewAlerts(t)
	dir, fill, _ := smallDisk(t)
	c := rig.Start(t, "", alerts.Env, "AUDIT_LOG_PATH="+dir+"/audit.log")
	useUpLastPage(t, c, fill)
	alert := gjson.Parse(alerts.Next())
	rig.Has(t, alert, "audit.event", "write_failed")
	assert.Contains(t, alert.Get("text").Str, "no space left on device")
}

func TestTheConsoleShowsTheLastCheckAndLetsAnAdminCloseItsBreaks(t *testing.T) {
	t.Parallel()
	c := withABreak(t)
	awaitGauge(t, c, "audit_verify_ok 0")
	auditor := rig.LoggedIn(c.Caller, rig.Token("auditor"))
	page := auditor.Get("/ui/audit").Is(200).Body
	assert.Contains(t, page, "broken in 1 place")
	assert.NotContains(t, page, "audit/acknowledge")
	assert.Contains(t, auditor.Get("/ui/audit/verify?from=51").Is(200).Body, "The chain is intact")
	auditor.Post("/ui/audit/acknowledge", "reason=no&confirm=true").Is(403)

	base := behindProxy(t, c)
	b := rig.NewBrowser(t)
	logIn(b, base+"/")
	b.AwaitText("#chain", "broken")
	if folder := os.Getenv("SCREENSHOTS"); folder != "" {
		b.Screenshot(folder + "/audit-broken.png")
	}
	b.Click("#acknowledge input[name=reason]")
	b.Press("<b>a test</b>\r")
	b.AwaitText("#chain", "intact")
	b.Click("#verify")
	b.AwaitText("#verdict", "by admin: <b>a test</b>")
	rig.Has(t, c.Last(), "action", "audit_acknowledge", "actor", "console")
}

// linkedRun makes up lines that link to one another, with these seqs.
func linkedRun(first, last int) (lines []string) {
	prev := strings.Repeat("a", 64)
	for seq := first; seq <= last; seq++ {
		line := strings.NewReplacer(`:5,`, fmt.Sprintf(":%d,", seq), strings.Repeat("a", 64), prev).Replace(madeUpLine)
		lines, prev = append(lines, line), fmt.Sprintf("%x", sha256.Sum256([]byte(strings.TrimSpace(line))))
	}
	return lines
}

func TestNoLineCanBePutInFrontOfOneThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	// audit.log.1 begins at seq 13. The made-up line stands in front of that, or in its place.
	for last, replaced := range map[int]int{10: 0, 13: 1} {
		c := rig.Start(t, "", smallFiles)
		report(c.Caller, 1, 17)
		run := linkedRun(3, last)
		editLines(t, c.Data("audit.log.1"), func(l []string) []string { return slices.Concat(run[len(run)-1:], l[replaced:]) })
		c.OK("audit", "acknowledge", "--reason", "a test", "--yes")
		c.OK("audit", "verify")
		editLines(t, c.Data("audit.log.1"), func(l []string) []string { return slices.Concat(run[:len(run)-1], l) })
		broken(t, c)
	}
}

func TestAnAcknowledgedSeqFromTheFutureIsNoRestoreAndLeavesWithItsFile(t *testing.T) {
	t.Parallel()
	for _, archive := range []string{"AUDIT_ARCHIVE_DIR=archive", "AUDIT_ARCHIVE_DIR="} {
		c := rig.Start(t, "", smallFiles, archive)
		report(c.Caller, 1, 9)
		c.Stop()
		require.NoError(t, os.RemoveAll(filepath.Join(c.Dir, "archive")))
		editLines(t, c.Data("audit.log.1"), func(l []string) []string { return append(l, linkedRun(9999, 9999)...) })
		c.Start().OK("audit", "acknowledge", "--reason", "a test", "--yes")
		c.Stop()
		report(c.Start().Caller, 10, 30)
		c.OK("audit", "verify")
		assert.Less(t, c.Last().Get("seq").Int(), int64(40))
		assert.NoDirExists(t, c.Data("audit.restored"))
	}
}

func TestABreakThatWasMendedDoesNotComeBackUnderItsAcknowledgement(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", smallFiles, "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 20)
	c.StopArchived()
	file := archivedFiles(t, c)[1]
	require.NoError(t, os.Rename(file, file+".away"))
	c.Start().OK("audit", "acknowledge", "--reason", "a test", "--yes")
	require.NoError(t, os.Rename(file+".away", file))
	c.Get("/audit/verify").Is(200, "ok", "true", "acknowledged", "0")
	require.NoError(t, os.Remove(file))
	broken(t, c)
}

func TestACheckThatCannotBeMadeIsAlerted(t *testing.T) {
	t.Parallel()
	alerts := rig.NewAlerts(t)
	c := rig.Start(t, "", alerts.Env, "AUDIT_VERIFY_EVERY=1s")
	awaitGauge(t, c, "audit_verify_ok 1")
	require.NoError(t, os.Symlink("audit.log.1", c.Data("audit.log.1")))
	rig.Has(t, gjson.Parse(alerts.Next()), "audit.event", "verify_failed")
	awaitGauge(t, c, "audit_verify_ok 0")
}
