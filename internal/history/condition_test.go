package history

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/operation/ledger"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/docker/deeds"
	"ops-controller/internal/testkit"
)

var (
	admin = auth.Caller{Principal: auth.Principal{Name: "admin", Role: auth.Admin}}
	// ended is long before any line is written, as when the controller was down.
	ended  = time.Now().Add(-time.Hour)
	killed = docker.Service{ID: "web", State: Exited, Since: ended, ExitCode: 137, Container: "web-1", StartedAt: ended.Add(-20 * time.Second)}
)

func stopBy(actor, before string) record.Entry {
	return record.Entry{Action: "stop", Resource: "web", Actor: actor, Principal: "ci", Result: record.ResultOK, Metadata: []record.Field{record.Text("before", before)}}
}

func seen(action string, at time.Time) record.Entry {
	return record.Entry{
		Action: action, Resource: "web", Actor: record.ActorDocker, Observed: true,
		Metadata: []record.Field{record.Text("occurred_at", at.UTC().Format(record.TimeLayout)), record.Text("container", "web-1")},
	}
}

func TestAServicesEndIsToldByItsOwnLine(t *testing.T) {
	const exited, crashed = "exited 1 h ago, exit 137", "crashed 1 h ago, exit 137"
	reported := stopBy("ci", "running")
	reported.Reported = true
	ofAnother := seen(deeds.Stop, ended)
	ofAnother.Metadata[1].Text = "web-2"
	for name, c := range map[string]struct {
		lines []record.Entry
		want  string
	}{
		"no line":                         {nil, exited},
		"a crash":                         {[]record.Entry{seen(deeds.Crash, ended)}, crashed},
		"a late count of earlier crashes": {[]record.Entry{seen(deeds.Crash, ended.Add(-time.Minute))}, exited},
		"a stop in a crash loop":          {[]record.Entry{seen(deeds.Crash, ended), stopBy("ci", "restarting")}, "stopped by ci, 1 h ago"},
		"a count after that stop":         {[]record.Entry{stopBy("ci", "restarting"), seen(deeds.Crash, ended)}, "stopped by ci, 1 h ago"},
		"a stop of what had crashed":      {[]record.Entry{seen(deeds.Crash, ended), stopBy("ci", Exited)}, crashed},
		"a stop by hand":                  {[]record.Entry{seen(deeds.Stop, ended)}, "stopped in Docker, 1 h ago"},
		"a caller that says it is Docker": {[]record.Entry{stopBy(record.ActorDocker, "running")}, "stopped by docker (token ci), 1 h ago"},
		"a stop that took its grace":      {[]record.Entry{seen(deeds.Stop, ended.Add(-10*time.Second))}, "stopped in Docker, 1 h ago"},
		"a late line of an earlier stop":  {[]record.Entry{seen(deeds.Crash, ended), seen(deeds.Stop, killed.StartedAt.Add(-time.Millisecond))}, crashed},
		"a stop of another replica":       {[]record.Entry{ofAnother, seen(deeds.Crash, ended)}, crashed},
		"a reported stop":                 {[]record.Entry{reported}, exited},
	} {
		log, _ := testkit.OpenLog(t)
		summary := func(ends *Ends) string {
			return History{Ledger: &ledger.Ledger{Log: log}, Ends: ends}.Condition(t.Context(), admin, killed).Summary(killed, time.Now())
		}
		polled := new(Ends)
		for _, line := range c.lines {
			summary(polled)
			require.NoError(t, log.Record(line))
		}
		assert.Equal(t, c.want, summary(new(Ends)), name)
		assert.Equal(t, c.want, summary(polled), name+", asked after each line")
	}
}

func TestAnEndIsRememberedUntilTheServiceEndsAgain(t *testing.T) {
	log, options := testkit.OpenLog(t)
	h := History{Ledger: &ledger.Ledger{Log: log}, Ends: new(Ends)}
	require.NoError(t, log.Record(stopBy("ci", "running")))
	want := Condition{Condition: Stopped, StoppedBy: "ci"}
	require.Equal(t, want, h.Condition(t.Context(), admin, killed))

	again := killed
	again.Since = time.Now().Add(time.Second)
	assert.Equal(t, Condition{Condition: Exited}, h.Condition(t.Context(), admin, again))

	h.Condition(t.Context(), admin, killed)
	require.NoError(t, os.Remove(options.Path))
	assert.Equal(t, want, h.Condition(t.Context(), admin, killed), "the log is not read again")
}

func TestWithoutALineOnlyTheCodesOfAStopAreNoCrash(t *testing.T) {
	log, _ := testkit.OpenLog(t)
	for code, want := range map[int]string{0: "exited", 137: "exited", 143: "exited", 1: "crashed", 139: "crashed"} {
		service := killed
		service.ExitCode = code
		assert.Contains(t, History{Ledger: &ledger.Ledger{Log: log}, Ends: new(Ends)}.Condition(t.Context(), admin, service).Summary(service, time.Now()), want, code)
	}
}
