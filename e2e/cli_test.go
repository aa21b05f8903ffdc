package e2e

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"golang.org/x/text/encoding/unicode"

	"ops-controller/e2e/rig"
)

// onTerminal starts a command on a real pseudo-terminal. finish returns all that it showed.
func onTerminal(t *testing.T, c *rig.Controller, args ...string) (p *rig.Process, keyboard io.Writer, finish func() string) {
	screen, tty, err := pty.Open()
	require.NoError(t, err)
	t.Cleanup(func() { _ = screen.Close() })
	require.NoError(t, pty.Setsize(screen, &pty.Winsize{Rows: 40, Cols: 120}))
	command := c.Command(args...)
	command.Stdin, command.Stdout, command.Stderr = tty, tty, tty
	p = rig.Spawn(t, command)
	require.NoError(t, tty.Close())
	closed := make(chan struct{})
	go func() {
		_, _ = io.Copy(&p.Log, screen)
		close(closed)
	}()
	return p, screen, func() string {
		p.Status()
		<-closed
		return p.Log.String()
	}
}

func shown(t *testing.T, c *rig.Controller, args ...string) string {
	_, _, finish := onTerminal(t, c, args...)
	return finish()
}

func TestNoEscapeCodeFromALineReachesATerminal(t *testing.T) {
	t.Parallel()
	const hostile = `\u001b]0;title\u0007\u001b[2J` + "\u009b2J\u202e" + `\rmarker`
	p := rig.NewProject(t, `  noisy: {<<: *small, command: [sh, -c, "printf '\\033[2Jmarker\\n'"]}`)
	c := rig.NewController(t, append(p.Env, "ALLOWED_SERVICES=noisy")...)
	rig.Write(t, c.Data("audit.log"), `{"ts":"`+hostile+`","action":"`+hostile+`","result":"`+hostile+`"}`+"\n")
	c.Start().Post("/audit", `{"action":"a","resource":"`+hostile+`","result":"error","detail":"`+hostile+`"}`).Is(201)
	id := c.Post("/operations", `{"type":"`+hostile+`","error_detail":"`+hostile+`","steps":[{"name":"`+hostile+`","status":"failed"}]}`).Get("data.id").Str

	ownColours := regexp.MustCompile("\x1b\\[(0|1|2|31|32|33)m|\r\n")
	for _, command := range []string{
		"audit tail", "audit tail --json", "audit query", "audit export", "audit export --format csv", "audit tail --file " + c.Data("audit.log"),
		"operations list", "operations show " + id, "operations show --json " + id, "service logs noisy", "service start \x1b[2Jmarker",
	} {
		screen := shown(t, c, strings.Fields(command)...)
		assert.Contains(t, screen, "marker", command)
		assert.NotRegexp(t, "[\x1b\a\r\u009b\u202e]", ownColours.ReplaceAllString(screen, ""), command)
	}
	assert.Contains(t, shown(t, c, "audit", "tail"), "\x1b[31merror\x1b[0m")
	assert.NotContains(t, c.OK("audit", "tail"), "\x1b")
	c.Env = append(c.Env, "NO_COLOR=1")
	assert.NotContains(t, shown(t, c, "audit", "tail"), "\x1b")
}

func TestADestructiveCommandAsksFirst(t *testing.T) {
	t.Parallel()
	p := rig.NewProject(t, "  web: *small")
	ollama := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `{"models":[{"name":"foo:latest","digest":"0123"}]}`)
	}))
	defer ollama.Close()
	c := rig.Start(t, "models: [foo]\n"+updatable("web")+mcpConfig, append(p.Env, "OLLAMA_URL="+ollama.URL)...)
	for _, command := range []string{"service stop web", "service restart web", "service update web", "service rollback web", "model delete foo", "mcp remove fetch"} {
		unanswered := c.CLI(strings.Fields(command)...)
		assert.Equal(t, 1, unanswered.Status, command)
		assert.Contains(t, unanswered.Err, "--yes", command)
	}
	assert.Equal(t, "Would stop web\n", c.OK("service", "stop", "web", "--dry-run"))
	for _, step := range [][2]string{{"n", "running"}, {"y", "exited"}} {
		assert.Empty(t, c.Lines())
		process, keyboard, finish := onTerminal(t, c, "service", "stop", "web")
		process.AwaitText(t, "Stop web? [y/N]")
		_, err := io.WriteString(keyboard, step[0]+"\n")
		require.NoError(t, err)
		finish()
		assert.Equal(t, step[1], p.Inspect("web", state))
	}
	rig.Has(t, c.Last(), "action", "stop", "actor", "cli")
	rig.Has(t, gjson.Parse(c.OK("service", "restart", "web", "--yes", "--json")), "action", "restarted")
	assert.Regexp(t, `^SERVICE  STATE    HEALTH.*\nweb      running  none `, c.OK("service", "list"))
	assert.Equal(t, "web\n:4\n", c.OK("__complete", "service", "stop", ""))

	c.OK("mcp", "add", "fetch")
	c.OK("mcp", "add", "duckduckgo")
	assert.Equal(t, "✓ fetch was already enabled; the list is fetch, duckduckgo\n", c.OK("mcp", "add", "fetch"))
	assert.Zero(t, c.CLIWith("yes\n", "mcp", "remove", "fetch").Status)
	assert.Equal(t, `{"server":"duckduckgo"}`+"\n", c.OK("mcp", "list", "--json"))
}

func TestModelPullDrawsAProgressBar(t *testing.T) {
	t.Parallel()
	c, registry := withOllama(t)
	process, _, finish := onTerminal(t, c, "model", "pull", registry.Name("slow"))
	process.AwaitText(t, "█░")
	registry.Release()
	assert.Contains(t, finish(), "Pulled "+registry.Name("slow"))
	assert.Zero(t, process.Status())

	process, _, finish = onTerminal(t, c, "model", "pull", registry.Name("missing"))
	assert.Contains(t, finish(), "operations show "+c.Last().Get("operation_id").Str)
	assert.Equal(t, 1, process.Status())
	c.OK("model", "delete", registry.Name("slow"), "--yes")
	assert.Empty(t, c.OK("model", "list", "--json"))
}

func TestExitStatusTellsUsageFromFailure(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "")
	for command, want := range map[string]struct {
		status int
		text   string
	}{
		"version": {0, "ops-controller "}, "health": {0, "ok"}, "audit --help": {0, "verify"}, "completion bash": {0, "complete "},
		"servise":                                {2, "service"},
		"service":                                {2, "list, start"},
		"service restrt web":                     {2, "restart"},
		"service restart":                        {2, "For example: ops-controller service restart ollama"},
		"audit query --acton stop":               {2, "unknown flag"},
		"audit query --since 01/02/2026":         {2, "since"},
		"audit tail -n -1":                       {2, "lines"},
		"audit export --format xml":              {2, "jsonl or csv"},
		"audit tail -f --file -":                 {2, "cannot be followed"},
		"operations list --status broken":        {2, "running or completed"},
		"token new ci":                           {2, "--role"},
		"audit export -o " + c.Data("audit.log"): {2, "the audit log itself"},

		"service start web":              {1, "not in allowlist"},
		"service list":                   {1, "cannot reach Docker"},
		"operations show nothing":        {1, "No operation"},
		"audit tail --file absent.log":   {1, "no such file"},
		"config check absent.yaml":       {1, "absent.yaml"},
		"health --url " + rig.FreeAddr(): {1, "ops-controller serve"},
	} {
		result := c.CLI(strings.Fields(command)...)
		assert.Equal(t, want.status, result.Status, command)
		assert.Contains(t, result.Out+result.Err, want.text, command)
	}
}

func TestQueriesGiveTheSameFromTheServerAndFromAnyCopy(t *testing.T) {
	t.Parallel()
	c := rig.NewController(t)
	rig.Write(t, c.Data("audit.log"), oldLog)
	report(c.Start().Caller, 1, 1000)
	report(c.Caller, 1001, 1100)
	log := c.History()
	assert.Equal(t, log, c.OK("audit", "tail", "-n", "2000", "--json"))
	assert.Equal(t, "1100\n", c.OK("audit", "query", "--action", "backup.create", "--count"))
	assert.Equal(t, `TIME (UTC)           ACTION   RESOURCE  ACTOR      RESULT  DETAIL
2026-02-28 12:34:56  stop     café      dashboard  error   boom
2026-02-27 09:00:00  restart  ollama    dashboard  ok
`, c.OK("audit", "query", "--until", "2026-02-28"))
	_, cursor, _ := strings.Cut(strings.TrimSpace(c.CLI("audit", "query", "-n", "1").Err), "--cursor ")
	assert.Contains(t, c.OK("audit", "query", "-n", "1", "--cursor", cursor), "r1099")
	c.Stop()

	var zipped bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	_, _ = io.WriteString(zipper, log)
	require.NoError(t, zipper.Close())
	windows := strings.ReplaceAll(log, "\n", "\r\n")
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	require.NoError(t, err)
	for name, content := range map[string]string{
		"plain": log, "crlf": windows, "bom": "\ufeff" + log, "utf16": utf16, "gzip": zipped.String(),
		"blank lines": "\n" + strings.ReplaceAll(log, "\n", "\n\n"), "no last line end": strings.TrimSpace(log),
	} {
		file := rig.Write(t, filepath.Join(t.TempDir(), "copy"), content)
		assert.Equal(t, log, c.OK("audit", "export", "--file", file), name)
		assert.Equal(t, strings.SplitAfter(oldLog, "\n")[1], c.CLIWith(content, "audit", "query", "--file", "-", "--resource", "café", "--json").Out, name)
		c.OK("audit", "verify", "--file", file, "--head", c.Data("audit.head"), "--key", strings.TrimSpace(c.OK("audit", "head", "--public-key")))
	}
}

func TestTailReadsMoreThanAPageFromAPipe(t *testing.T) {
	t.Parallel()
	log := strings.Repeat(`{"detail":"`+strings.Repeat("x", 1<<20)+`"}`+"\n", 20)
	result := rig.NewController(t).CLIWith(log, "audit", "tail", "-n", "19", "--file", "-", "--json")
	assert.Equal(t, 19, strings.Count(result.Out, "\n"))
}

func TestTailFollowsThroughRotationsAndRestarts(t *testing.T) {
	t.Parallel()
	c := rig.Start(t, "", "AUDIT_LOG_MAX_BYTES=2k", "AUDIT_ARCHIVE_DIR=archive")
	report(c.Caller, 1, 5)
	var tails []*rig.Process
	for _, source := range [][]string{nil, {"--file", c.Data("audit.log")}} {
		command := c.Command(append([]string{"audit", "tail", "-f", "-n", "5", "--json"}, source...)...)
		command.Stderr = io.Discard
		tails = append(tails, rig.Spawn(t, command))
		tails[len(tails)-1].AwaitText(t, `"r5"`)
	}
	report(c.Caller, 6, 40)
	c.Kill()
	report(c.Start().Caller, 41, 80)
	for _, tail := range tails {
		tail.AwaitText(t, `"r80"`)
	}
	c.Stop()
	for _, tail := range tails {
		assert.Zero(t, tail.End(syscall.SIGINT))
		assert.Equal(t, c.History(), tail.Log.String())
	}
}
