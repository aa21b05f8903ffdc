package rig

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// AdminToken is every test controller's OPS_CONTROLLER_TOKEN.
const AdminToken = "secret-of-the-admin"

// Controller is the built binary in a folder of its own. Unless told otherwise, it finds no Docker and no Ollama.
type Controller struct {
	*Process
	Caller
	Dir string
	// Env is its whole environment, in which a later entry prevails. The command line gets it too.
	Env []string
	// Program defaults to Binary.
	Program string
	// User, if set, is whom it runs as.
	User *syscall.Credential
}

// NewController returns one that has not started.
func NewController(t testing.TB, env ...string) *Controller {
	dir, addr := OpenDir(t), FreeAddr()
	transport := &http.Transport{MaxIdleConnsPerHost: 64}
	t.Cleanup(transport.CloseIdleConnections)
	return &Controller{
		Dir: dir, Program: Binary(t),
		Caller: Caller{t: t, URL: "http://" + addr, HTTP: &http.Client{Transport: transport}, header: http.Header{"Authorization": {"Bearer " + AdminToken}}},
		Env: append([]string{
			"HOME=" + dir, "GORACE=atexit_sleep_ms=0", "OPS_CONTROLLER_ADDR=" + addr, "OPS_CONTROLLER_TOKEN=" + AdminToken,
			"DOCKER_HOST=unix://" + filepath.Join(shared, "no.sock"), "OLLAMA_URL=http://" + FreeAddr(), "COMPOSE_PROJECT=" + UniqueName(),
		}, env...),
	}
}

// Start starts a controller with a config file, unless that is empty.
func Start(t testing.TB, config string, env ...string) *Controller {
	t.Helper()
	c := NewController(t, env...)
	if config != "" {
		c.Configure(config)
	}
	return c.Start()
}

// Configure writes the config file, in its default place.
func (c *Controller) Configure(config string) { Write(c.t, c.ConfigPath(), config) }

// ConfigPath is the default one.
func (c *Controller) ConfigPath() string {
	return filepath.Join(c.Dir, "config", "ops-controller.yaml")
}

func (c *Controller) setting(name string) string {
	for _, setting := range slices.Backward(c.Env) {
		if value, found := strings.CutPrefix(setting, name+"="); found {
			return value
		}
	}
	return ""
}

// Data names a file in the data folder.
func (c *Controller) Data(name string) string {
	if path := c.setting("AUDIT_LOG_PATH"); path != "" {
		return filepath.Join(filepath.Dir(path), name)
	}
	return filepath.Join(c.Dir, "data", "ops-controller", name)
}

// Command runs the program in the controller's folder and environment.
func (c *Controller) Command(args ...string) *exec.Cmd {
	command := exec.Command(c.Program, args...)
	command.Dir, command.Env, command.SysProcAttr = c.Dir, c.Env, &syscall.SysProcAttr{Credential: c.User}
	return command
}

// Launch starts the process, without waiting for it to listen.
func (c *Controller) Launch() {
	process := Spawn(c.t, c.Command())
	c.Process = process
	c.HTTP.CloseIdleConnections()
	c.t.Cleanup(func() {
		process.End(syscall.SIGTERM)
		for _, sign := range []string{"DATA RACE", "panic", AdminToken} {
			assert.NotContains(c.t, process.Log.String(), sign)
		}
		if log := process.Log.String(); c.t.Failed() {
			c.t.Log(log[max(len(log)-3000, 0):])
		}
	})
}

// Start starts it, or starts it again.
func (c *Controller) Start() *Controller {
	c.t.Helper()
	c.Launch()
	c.AwaitText(c.t, "msg=listening")
	return c
}

// Stop ends it as Docker would.
func (c *Controller) Stop() {
	c.t.Helper()
	require.Zero(c.t, c.End(syscall.SIGTERM))
}

// Kill gives it no chance to finish.
func (c *Controller) Kill() { c.End(syscall.SIGKILL) }

// Result is how a command ended.
type Result struct {
	Out, Err string
	Status   int
}

// CLI runs a command.
func (c *Controller) CLI(args ...string) Result { return c.CLIWith("", args...) }

// CLIWith is CLI with standard input.
func (c *Controller) CLIWith(input string, args ...string) Result {
	var out, errs strings.Builder
	command := c.Command(args...)
	// The race detector makes a start five times as dear, and there are a great many of these. Servers and followers always have it.
	if c.Program == Binary(c.t) && os.Getenv("RACE_COMMANDS") != "true" {
		command.Path = StaticBinary(c.t)
	}
	command.Stdin, command.Stdout, command.Stderr = strings.NewReader(input), &out, &errs
	status := Spawn(c.t, command).Status()
	assert.NotContains(c.t, errs.String(), "DATA RACE")
	return Result{Out: out.String(), Err: errs.String(), Status: status}
}

// OK runs a command that must succeed, and returns its output.
func (c *Controller) OK(args ...string) string {
	c.t.Helper()
	result := c.CLI(args...)
	require.Zero(c.t, result.Status, "%v\n%s%s", args, result.Out, result.Err)
	return result.Out
}

// History returns the bytes of the archive in ./archive, audit.log.1 and audit.log, read without the product's code.
func (c *Controller) History() string {
	var files []string
	archived, _ := filepath.Glob(filepath.Join(c.Dir, "archive", "*.gz"))
	held, _ := filepath.Glob(c.Data("audit.held/*"))
	for _, path := range slices.Concat(archived, held, []string{c.Data("audit.log.1"), c.Data("audit.log")}) {
		// A file is in the archive before it leaves its place.
		if content := c.plainContent(path); !slices.Contains(files, content) {
			files = append(files, content)
		}
	}
	return strings.Join(files, "")
}

func (c *Controller) plainContent(path string) string {
	content, _ := os.ReadFile(path)
	if strings.HasSuffix(path, ".gz") {
		unzipped, err := gzip.NewReader(bytes.NewReader(content))
		require.NoError(c.t, err)
		content, err = io.ReadAll(unzipped)
		require.NoError(c.t, err)
	}
	return string(content)
}

// Lines returns the lines on disk, or those with one of the given actions.
func (c *Controller) Lines(actions ...string) (lines []gjson.Result) {
	for line := range strings.Lines(c.History()) {
		if !strings.HasSuffix(line, "\n") && !c.HasEnded() {
			break // it is being written
		}
		require.True(c.t, gjson.Valid(line), line)
		if parsed := gjson.Parse(line); actions == nil || slices.Contains(actions, parsed.Get("action").Str) {
			lines = append(lines, parsed)
		}
	}
	return lines
}

// Last returns the newest line on disk.
func (c *Controller) Last() gjson.Result {
	c.t.Helper()
	lines := c.Lines()
	require.NotEmpty(c.t, lines)
	return lines[len(lines)-1]
}

// Token returns the token that Tokens gives a name.
func Token(name string) string { return "secret-of-" + name }

// Tokens returns a config file's tokens. Each is given as its name and the rest of its entry, as in "ci role: operator".
func Tokens(entries ...string) string {
	section := "\ntokens:\n"
	for _, entry := range entries {
		name, rest, _ := strings.Cut(entry, " ")
		section += fmt.Sprintf("  - {name: %s, sha256: %x, %s}\n", name, sha256.Sum256([]byte(Token(name))), rest)
	}
	return section
}

// Pluck returns one member of each value.
func Pluck(values []gjson.Result, path string) []string {
	members := []string{}
	for _, value := range values {
		members = append(members, value.Get(path).String())
	}
	return members
}

// Has asserts that a value has each member, given as a path and then its text.
func Has(t testing.TB, value gjson.Result, pairs ...string) {
	t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		assert.Equal(t, pair[1], value.Get(pair[0]).String(), "%s in %s", pair[0], value.Raw)
	}
}
