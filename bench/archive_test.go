package bench

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

const archivedLines = 3_000_000

func withArchive(b *testing.B, lines int) (*rig.Controller, string) {
	c := rig.NewController(b, "AUDIT_VERIFY_EVERY=off")
	folder := c.WriteArchive(lines, 10<<20)
	c.Start().AwaitIndexes()
	return c, folder
}

func BenchmarkArchive(b *testing.B) {
	c, folder := withArchive(b, archivedLines)
	id := rig.SampleID(archivedLines / 10)
	require.Len(b, c.Entries("execution_id="+id), 1)
	c.Get("/audit?action=stop&count=true").Is(200, "total", fmt.Sprint((archivedLines+3)/7))
	session := rig.LoggedIn(c.Caller, rig.AdminToken)
	works := []struct {
		name    string
		measure func() float64
		times   float64
	}{
		{"one id in an archive of 3,000,000 lines", get(b, c.Caller, "/audit?execution_id="+id), 50},
		{"a filter that matches nothing there", get(b, c.Caller, "/audit?action=mcp_add&resource=ollama"), 50},
		{"count by action", get(b, c.Caller, "/audit?action=stop&count=true"), 50},
		{"count by resource and result", get(b, c.Caller, "/audit?resource=ollama&result=error&count=true"), 50},
		{"the console's chart", get(b, session, "/ui/audit/chart"), 50},
		{"text search", get(b, c.Caller, "/audit?q="+id), 3},
		{"`audit verify`", command(b, func() *exec.Cmd { return c.Command("audit", "verify") }), 1.7},
	}
	contenders := []func() float64{program(b, "sh", "-c", `zcat "$0"/*.gz | grep -F "$1"`, folder, id)}
	for _, work := range works {
		contenders = append(contenders, work.measure)
	}
	times := sideBySide(5, contenders...)
	for i, work := range works {
		compare(work.name, "`zcat \\| grep -F`", "ms", times[i+1], times[0], faster(work.times))
	}
	compare("the indexes' size", "the archive's", "MB", sizeOf(b, folder+"/.*.index"), sizeOf(b, folder+"/*.gz"), atMost(0.15))
	state("memory, peak of those", "MB", megabytes(b, c, "VmHWM"), atMost(80))
}

func BenchmarkTenTimesTheFiles(b *testing.B) {
	small, _ := withArchive(b, archivedLines)
	large, _ := withArchive(b, 10*archivedLines)
	lookUp := "/audit?execution_id=" + rig.SampleID(archivedLines/10)
	times := sideBySide(21, get(b, large.Caller, lookUp), get(b, small.Caller, lookUp))
	compare("one id in an archive of 30,000,000 lines", "of 3,000,000", "ms", times[0], times[1], atMost(3))
}

func sizeOf(b *testing.B, pattern string) (megabytes float64) {
	paths, _ := filepath.Glob(pattern)
	for _, path := range paths {
		info, err := os.Stat(path)
		require.NoError(b, err)
		megabytes += float64(info.Size()) / 1e6
	}
	return megabytes
}
