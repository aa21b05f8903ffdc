package bench

import (
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// linesPerMB makes a log of a little over that size.
const linesPerMB = 2600

func withHistory(b *testing.B, lines int) *rig.Controller {
	c := rig.NewController(b, "AUDIT_LOG_MAX_BYTES=4GiB", "OPS_RATE_LIMIT=0")
	c.WriteHistory(lines)
	return c.Start()
}

// get measures a request whose answer is read and dropped.
func get(b *testing.B, c rig.Caller, path string) func() float64 {
	return millis(func() {
		response, err := c.Open(b.Context(), http.MethodGet, path, "")
		require.NoError(b, err)
		defer response.Body.Close()
		_, err = io.Copy(io.Discard, response.Body)
		require.NoError(b, err)
		require.Equal(b, http.StatusOK, response.StatusCode)
	})
}

func BenchmarkNewestLines(b *testing.B) {
	small, large := withHistory(b, linesPerMB), withHistory(b, 1000*linesPerMB)
	times := sideBySide(3000, get(b, large.Caller, "/audit?limit=50"), get(b, small.Caller, "/audit?limit=50"))
	compare("newest 50 lines of 1 GB", "of 1 MB", "ms", times[0], times[1], atMost(1.2))
	for _, c := range []*rig.Controller{small, large} {
		rates := sideBySide(5, wrk(b, 16, c.URL+"/audit?limit=50", ""), wrk(b, 16, c.URL+"/health", ""))
		size := map[*rig.Controller]string{small: "1 MB", large: "1 GB"}[c]
		compare("`GET /audit?limit=50`, "+size, "`GET /health`", perSecond, rates[0], rates[1], atLeast(0.3))
	}
}

func BenchmarkSearch(b *testing.B) {
	const lines = 400_000
	c := withHistory(b, lines)
	file, id := c.Data("audit.log"), rig.SampleID(lines/10)
	const counting = "/audit?action=stop&count=true&limit=1"
	require.Len(b, c.Entries("execution_id="+id), 1)
	c.Get(counting).Is(200, "total", fmt.Sprint((lines+3)/7))

	lookUp, count := get(b, c.Caller, "/audit?execution_id="+id), get(b, c.Caller, counting)
	times := sideBySide(21, lookUp, program(b, "grep", "-F", id, file),
		command(b, func() *exec.Cmd { return c.Command("audit", "query", "--file", file, "--execution-id", id) }))
	compare("look up one id in 400,000 lines", "`grep -F`", "ms", times[0], times[1], atMost(1))
	compare("the same with `audit query --file`", "`grep -F`", "ms", times[2], times[1], atMost(1))
	times = sideBySide(21, command(b, func() *exec.Cmd { return c.Command("version") }), program(b, "docker", "--version"))
	compare("start-up: `ops-controller version`", "`docker --version`", "ms", times[0], times[1], noTarget)
	times = sideBySide(3, count, program(b, "jq", "-n", `reduce (inputs | select(.action == "stop")) as $line (0; . + 1)`, file))
	compare("count one line in seven", "`jq`", "ms", times[0], times[1], atMost(0.1))
	times = sideBySide(9, command(b, func() *exec.Cmd { return c.Command("audit", "verify") }), program(b, "openssl", "dgst", "-sha256", file))
	compare("`audit verify`, 400,000 lines", "`openssl dgst -sha256`", "ms", times[0], times[1], atMost(2))

	large := withHistory(b, 10*lines)
	times = sideBySide(7, get(b, large.Caller, "/audit?execution_id="+id), lookUp, get(b, large.Caller, counting), count)
	compare("look up one id in 4,000,000 lines", "in 400,000", "ms", times[0], times[1], atMost(12))
	compare("count in 4,000,000 lines", "in 400,000", "ms", times[2], times[3], atMost(12))
}

func BenchmarkMemory(b *testing.B) {
	p := rig.NewProject(b, "  web: *small")
	idle := rig.Start(b, "services: [web]", p.Env...)
	idle.Post("/services/web/restart", `{"confirm":true}`).Is(200)
	idle.Get("/services").Is(200)
	idle.Get("/audit").Is(200)
	time.Sleep(10 * time.Second)
	state("memory, idle after a restart", "MB", megabytes(b, idle, "VmRSS"), atMost(25))
	state("of that, pages of the binary", "MB", megabytes(b, idle, "RssFile"), noTarget)

	c := withHistory(b, 1000*linesPerMB)
	for _, path := range []string{"/audit/export", "/audit/export?format=csv"} {
		get(b, c.Caller, path)()
	}
	state("memory, peak while exporting 1 GB", "MB", megabytes(b, c, "VmHWM"), atMost(80))

	for _, path := range []string{"/audit/verify", "/audit?action=stop&count=true", "/audit?execution_id=" + rig.SampleID(1)} {
		get(b, c.Caller, path)()
	}
	wrk(b, 64, c.URL+"/audit", sampleEvent)()
	wrk(b, 4, c.URL+"/audit", strings.Repeat(sampleEvent+"\n", 1000))()
	wrk(b, 64, c.URL+"/audit?limit=50", "")()
	state("memory, peak of every load on the log", "MB", megabytes(b, c, "VmHWM"), atMost(80))
	time.Sleep(10 * time.Second)
	state("10 s after those", "MB", megabytes(b, c, "VmRSS"), noTarget)
}
