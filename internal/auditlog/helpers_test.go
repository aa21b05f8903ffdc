package auditlog

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"ops-controller/internal/auditlog/chain"
	"ops-controller/internal/auditlog/logfiles"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auditlog/verify"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var testKey = newKey()

func newKey() *chain.Key {
	text, err := chain.GenerateKey()
	if err != nil {
		panic(err)
	}
	key, err := chain.ParseKey(text)
	if err != nil {
		panic(err)
	}
	return key
}

const oldLines = `{"ts": "2026-02-28T12:34:56.789012Z", "action": "restart", "resource": "caf\u00e9", "actor": "dashboard", "result": "ok", "detail": ""}
{"ts": "2026-02-28T12:35:00Z", "action": "logs", "resource": "ollama", "actor": "dashboard", "result": "ok", "detail": "", "metadata": {"tail": 100}}
`

func optionsIn(dir string, maxBytes int64) Options {
	return Options{Layout: logfiles.Layout{Path: filepath.Join(dir, "data", "audit.log")}, MaxBytes: maxBytes, Key: testKey}
}

func withArchive(o Options) Options {
	o.ArchiveDir = filepath.Join(filepath.Dir(o.Dir()), "archive")
	return o
}

// openIdle opens a log whose upkeep the test does itself.
func openIdle(t testing.TB, o Options) *Log {
	t.Helper()
	l, err := open(o)
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// kill abandons the log as SIGKILL would.
func (l *Log) kill() {
	l.closed = true
	l.writer.close()
	_ = l.lock.Close()
}

func event(id int) record.Entry {
	return record.Entry{Action: "test", Resource: fmt.Sprintf("event-%04d", id), Actor: "tester", Result: record.ResultOK}
}

func appendEvents(t testing.TB, l *Log, first, last int) {
	t.Helper()
	for id := first; id <= last; id++ {
		_, err := l.Append(event(id))
		require.NoError(t, err)
	}
}

func eventNames(first, last int) (names []string) {
	for id := first; id <= last; id++ {
		names = append(names, event(id).Resource)
	}
	return names
}

// closedLog leaves a cleanly stopped log of count events.
func closedLog(t testing.TB, o Options, count int) Options {
	t.Helper()
	l := openIdle(t, o)
	appendEvents(t, l, 1, count)
	if o.ArchiveDir != "" { // for which Close waits only a second
		require.NoError(t, l.writer.archiver.Sweep(t.Context()))
	}
	require.NoError(t, l.Close())
	return o
}

func readHistory(open func() (*logfiles.Snapshot, error)) (lines []string, err error) {
	snapshot, err := open()
	if err != nil {
		return nil, err
	}
	defer snapshot.Close()
	_, err = snapshot.LinesAfter(logfiles.Position{}, func(line logfiles.Line, _ logfiles.Position) bool {
		lines = append(lines, string(line.Text))
		return true
	})
	return lines, err
}

func history(t testing.TB, layout logfiles.Layout) []string {
	t.Helper()
	lines, err := readHistory(layout.Snapshot)
	require.NoError(t, err)
	return lines
}

// pluck returns one member of each line with the given action.
func pluck(lines []string, action, path string) (values []string) {
	for _, line := range lines {
		if entry := record.Parse([]byte(line)); entry.Get("action").Str == action {
			values = append(values, entry.Get(path).String())
		}
	}
	return values
}

func events(t testing.TB, layout logfiles.Layout) []string {
	t.Helper()
	return pluck(history(t, layout), "test", "resource")
}

func repairs(t testing.TB, layout logfiles.Layout) []string {
	t.Helper()
	return pluck(history(t, layout), record.ActionRepair, "metadata.cause")
}

func verifyWith(t testing.TB, layout logfiles.Layout, options verify.Options) chain.Report {
	t.Helper()
	options.Keys = []chain.Verifier{testKey.Verifier()}
	report, err := verify.Files(context.Background(), layout, layout.Snapshot, options)
	require.NoError(t, err)
	return report
}

func breaks(t testing.TB, layout logfiles.Layout) (causes []string) {
	t.Helper()
	for _, finding := range verifyWith(t, layout, verify.Options{}).Findings {
		causes = append(causes, finding.Cause)
	}
	return causes
}

func requireIntact(t testing.TB, layout logfiles.Layout) {
	t.Helper()
	require.Empty(t, verifyWith(t, layout, verify.Options{}).Findings)
}

func readFile(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(content)
}

func writeFile(t testing.TB, path, content string) {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(t, os.WriteFile(path, []byte(content), 0o640))
}

func editLines(t testing.TB, path string, edit func([]string) []string) {
	t.Helper()
	writeFile(t, path, strings.Join(edit(slices.Collect(strings.Lines(readFile(t, path)))), ""))
}

func sign(t testing.TB, l *Log) {
	t.Helper()
	_, err := l.head.Save()
	require.NoError(t, err)
}

func signedHead(t testing.TB, o Options) chain.Head {
	t.Helper()
	head, err := o.ReadHead(o.Key.Verifier())
	require.NoError(t, err)
	return head
}

// scratchInMemory is for tests that write thousands of files, and need no real sync.
func scratchInMemory(t *testing.T) string {
	root, err := os.MkdirTemp("/dev/shm", "ops-model-")
	if err != nil {
		return t.TempDir()
	}
	t.Cleanup(func() { _ = os.RemoveAll(root) })
	return root
}
