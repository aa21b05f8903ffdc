package e2e

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"

	"ops-controller/e2e/rig"
	"ops-controller/internal/base/disk"
)

var peakMemory = regexp.MustCompile(`VmHWM:\s+\d+ kB`)

func TestIn128MiBNoLoadStopsTheControllerOrARestart(t *testing.T) {
	t.Parallel()
	c := rig.StartCapped(t, "AUDIT_LOG_MAX_BYTES=1GiB")
	loads := c.Loads()
	bear := func(name string, times int, loads ...rig.Load) {
		t.Logf("%s: %v, %s", name, c.Bear(times, loads...), peakMemory.FindString(c.Status()))
	}
	if os.Getenv("SOAK") != "" {
		for _, load := range loads {
			bear(load.Name, 1, load)
			bear(load.Name+", ten times", 10, load)
		}
		bear("all, ten times", 10, loads...)
	}
	c.Configure(rig.CappedConfig + "x: &x [" + strings.Repeat("a,", 20000) + "]\nmodels: [" + strings.Repeat("*x,", 1000) + "]")
	bear("all", 1, loads...)
	assert.Contains(t, c.Entries("action=config_reload")[0].Get("detail").Str, "aliases")
	c.Get("/audit/verify").Is(200, "ok", "true")
}

func TestOnA64MiBVolumeReportsGiveWayToTheLog(t *testing.T) {
	t.Parallel()
	dir := mountTmpfs(t, "64m")
	c := rig.StartCapped(t, "AUDIT_LOG_PATH="+dir+"/audit.log")
	ci := c.As("ci")
	report := func(n int, status string) rig.Answer {
		long := strings.Repeat("<", 60_000)
		return ci.Post("/operations", fmt.Sprintf(`{"type":"build","external_ref":"%d","status":%q,"input":%q,"output":%q,"steps":[{"name":"a","status":"completed","output":%q}]}`, n, status, long, long, long))
	}
	first := report(0, "running").Is(201).Get("data.id").Str
	stored := 1
	for report(stored, "running").Status == http.StatusCreated {
		stored++
	}
	assert.Greater(t, stored, 100)
	assert.Contains(t, report(stored, "running").Is(429, "code", "busy").Get("detail").Str, "disk")

	batch := strings.Repeat(eventOf(980), 1000)
	for range 25 {
		ci.Post("/audit", batch).Is(201)
	}
	c.Restart()
	report(0, "completed").Is(201, "data.id", first)
	c.Get("/ready").Is(200)
	c.Get("/audit/verify").Is(200, "ok", "true")
	c.Get("/operations/"+first).Is(200, "data.status", "completed")
}

func eventOf(bytes int) string {
	return `{"action":"a","resource":"r","result":"ok","detail":"` + strings.Repeat("x", bytes) + `"}` + "\n"
}

func TestAQuotaHoldsAcrossRestartsAndRequestsThatComeTogether(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig+rig.Tokens("ci role: reporter, quota: 20KiB", "deploy role: operator, quota: 2KiB"))
	var senders sync.WaitGroup
	for range 40 {
		senders.Go(func() { _, _ = c.As("ci").Try(t.Context(), http.MethodPost, "/audit", eventOf(1000)) })
	}
	senders.Wait()
	stored := len(strings.Join(rig.Pluck(c.Lines("a"), "@this"), "\n"))
	assert.Greater(t, stored, 10<<10)
	assert.LessOrEqual(t, stored, 20<<10)

	c.Stop()
	assert.EqualValues(t, 40-len(c.Lines("a")), sumOfCounts(c, "quota_exceeded"))
	c.Start()
	assert.NotEmpty(t, c.As("ci").Post("/audit", eventOf(10_000)).Is(429, "code", "quota_exceeded").Header.Get("Retry-After"))
	for range 10 {
		c.As("deploy").Post("/mcp/add", addFetch)
	}
	c.As("deploy").Post("/mcp/remove", addFetch).Is(429, "code", "quota_exceeded")
	assert.Less(t, len(c.Lines("mcp_add")), 6)
	c.Post("/audit", eventOf(10_000)).Is(201)
}

func TestATokenThatMayNotActCannotPushOutHistoryByTrying(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, mcpConfig+everyRole, "AUDIT_LOG_MAX_BYTES=256KiB", "OPS_RATE_LIMIT=0")
	c.Post("/mcp/add", addFetch).Is(200)
	const tries = 200
	for range tries {
		c.As("audit").Post("/models/delete", `{"confirm":true,"model":"`+strings.Repeat("m", 20_000)+`"}`).Is(403)
	}
	c.Stop()
	assert.Less(t, len(c.History()), 64<<10)
	counted := 0
	for _, line := range c.Lines("model_delete") {
		counted += max(int(line.Get("metadata.count").Int()), 1)
	}
	if rest := regexp.MustCompile(`is spent" action=model_delete count=(\d+)`).FindStringSubmatch(c.Log.String()); rest != nil {
		counted += int(gjson.Parse(rest[1]).Int())
	}
	assert.Equal(t, tries, counted)

	auditor := c.Start().As("audit")
	for _, path := range []string{"/mcp/add", "/mcp/remove", "/images/pull", "/models/pull"} {
		auditor.Post(path, "{}").Is(403)
	}
	for range 3 {
		auditor.Get("/audit/export").Is(200)
	}
	c.Stop()
	assert.EqualValues(t, 3, sumOfCounts(c, "audit_export"), "though refusals have spent their budget")
}

func TestDroppingYoungLinesNamesTheTokenThatWroteMost(t *testing.T) {
	t.Parallel()
	alerts := rig.NewAlerts(t)
	c := rig.NewController(t, "AUDIT_LOG_MAX_BYTES=16KiB", alerts.Env)
	c.Configure(everyRole)
	rig.Write(t, c.Data("audit.log"), fmt.Sprintf(`{"ts":%q,"action":"restart"}`+"\n", time.Now().UTC().Add(-time.Hour).Format(time.RFC3339)))
	assert.Regexp(t, `audit_history_seconds 3[67]\d\d`, c.Start().Get("/metrics").Body)

	c.Post("/audit", eventOf(100)).Is(201)
	for range 30 {
		c.As("backup").Post("/audit", eventOf(4000)).Is(201)
	}
	rig.Has(t, gjson.Parse(alerts.Next()), "audit.event", "short_history", "audit.token", "backup")
	assert.Regexp(t, `audit_history_seconds \d\d?\b`, c.Get("/metrics").Body)
	c.Stop()
	assert.Contains(t, c.Log.String(), "token backup wrote most")
	assert.Zero(t, alerts.Unread(), "one alert, not one for each rotation")
}

func TestReportsThatEndOnASmallVolumeAreKeptShortAndGetTheirLines(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_LOG_PATH="+mountTmpfs(t, "16m")+"/audit.log")
	const count = 100
	long := strings.Repeat("x", 60_000)
	for n := range count {
		c.Post("/operations", fmt.Sprintf(`{"type":"build","external_ref":"%d","status":"running"}`, n)).Is(201)
	}
	var last rig.Answer
	for n := range count {
		last = c.Post("/operations", fmt.Sprintf(`{"type":"build","external_ref":"%d","status":"failed","input":%q,"output":%q}`, n, long, long)).Is(201)
	}
	last.Is(201, "data.truncated", "true", "data.status", "failed", "data.output", "")
	assert.Len(t, c.Lines("build"), count)
	c.Post("/audit", strings.Repeat(eventOf(980), 1000)).Is(201)
}

func TestIn128MiBReadersOfAVeryLongOldLineTakeTurns(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	rig.Write(t, dir+"/audit.log", `{"action":"old","detail":"`+strings.Repeat("x", 7_000_000)+`"}`+"\n")
	c := rig.StartCapped(t, "AUDIT_LOG_PATH="+dir+"/audit.log")
	for _, path := range []string{"/audit/export?format=csv", "/audit/verify?from=1", "/audit", "/audit?q=absent&count=true", "/metrics"} {
		var readers sync.WaitGroup
		for range 40 {
			readers.Go(func() { _, _ = c.As("audit").Try(t.Context(), http.MethodGet, path, "") })
		}
		readers.Wait()
		t.Log(path, peakMemory.FindString(c.Status()))
	}
	assert.EqualValues(t, 72<<20, gauge(t, c.Get("/metrics").Body, "go_gc_gomemlimit_bytes"), "the collector knows the limit")
	assert.Greater(t, len(c.Get("/audit/export").Is(200).Body), 7_000_000)
}

func TestAQuotaCountsLinesThatAreStillToCome(t *testing.T) {
	t.Parallel()
	engine, release := rig.NewDockerProxy(t), make(chan struct{})
	engine.Up(func(r *http.Request, pass func()) {
		if strings.Contains(r.URL.Path, "/containers/") {
			<-release
		}
		pass()
	})
	c := rig.Start(t, "services: [web]"+rig.Tokens("ci role: reporter, quota: 4KiB", "deploy role: operator, quota: 4KiB"), engine.Env)
	defer close(release)
	accepted := 0
	for range 30 {
		if c.As("deploy").Post("/services/web/restart", `{"confirm":true,"async":true}`).Status == http.StatusAccepted {
			accepted++
		}
	}
	assert.InDelta(t, 6, accepted, 4)
	c.As("ci").Post("/operations", `{"type":"`+strings.Repeat(`\u0001`, 1000)+`"}`).Is(429, "code", "quota_exceeded")
	c.Get("/operations?reported=true").Is(200, "data.#", "0")
}

func TestAsTheDiskFillsOperationsGiveWayInTheirOrder(t *testing.T) {
	t.Parallel()
	dir := mountTmpfs(t, "72m") // of which a fifth and a 32nd are more than the bounds in MiB
	c := rig.Start(t, mcpConfig, "AUDIT_LOG_PATH="+dir+"/audit.log", "AUDIT_LOG_MAX_BYTES=1MiB")
	leaveBeyondTheLog := func(kibibytes int64) {
		filler := rig.Write(t, dir+"/filler", "")
		_, free, err := disk.Space(dir)
		require.NoError(t, err)
		rig.Run(t, "fallocate", "--length", fmt.Sprint(free-2<<20-kibibytes<<10), filler)
	}
	report := func(ref, status string) rig.Answer {
		return c.Post("/operations", fmt.Sprintf(`{"type":"build","external_ref":%q,"status":%q}`, ref, status))
	}
	act := func() string { return "/operations/" + c.Post("/mcp/add", addFetch).Is(200).Get("operation_id").Str }

	leaveBeyondTheLog(12<<10 + 500)
	report("a", "running").Is(201)
	report("b", "running").Is(201)
	leaveBeyondTheLog(12<<10 - 100)
	report("c", "running").Is(429, "code", "busy")

	leaveBeyondTheLog(2<<10 + 500)
	report("a", "completed").Is(201)
	c.Get(act()).Is(200)
	leaveBeyondTheLog(2<<10 - 100)
	report("b", "completed").Is(429, "code", "busy")
	c.Get(act()).Is(404)
	assert.Equal(t, []string{"build", "mcp_add", "mcp_add"}, rig.Pluck(c.Lines(), "action"))
}
