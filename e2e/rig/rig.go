// Package rig starts the built binary and the real systems around it, for the black-box tests and the benchmarks.
// All that it starts has a unique name or port, listens on loopback only, and ends with its test.
package rig

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"ops-controller/internal/testkit"
)

// patience bounds a wait for what should happen. It is no measure of speed. PATIENCE=20s makes a test that hangs fail sooner.
var patience = func() time.Duration {
	given, _ := time.ParseDuration(os.Getenv("PATIENCE"))
	return cmp.Or(given, 2*time.Minute)
}()

// Root is the checkout, as seen from e2e/ or bench/.
var Root, _ = filepath.Abs("..")

// shared holds what all tests use, until Main ends.
var shared string

// Main runs the tests, removes what they shared, and returns the exit status.
func Main(m *testing.M) int {
	var err error
	if shared, err = os.MkdirTemp("", "ops-rig-"); err != nil {
		panic(err)
	}
	_ = os.Chmod(shared, 0o755) // some tests run the program as another user, and fail if they cannot
	code := m.Run()
	removeSharedImage()
	_ = os.RemoveAll(shared)
	return code
}

// buildStatic gives the program as it ships.
var buildStatic = sync.OnceValues(func() (string, error) { return build(filepath.Join(shared, "ops-controller"), false) })

var buildBinary = sync.OnceValues(func() (string, error) {
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		return build(filepath.Join(shared, "race", "ops-controller"), true)
	}
	return buildStatic()
})

func build(path string, withRace bool) (string, error) {
	build := exec.Command("go", "build", "-trimpath", "-ldflags", "-s -w", "-o", path)
	build.Dir = Root
	if withRace {
		build.Args = append(build.Args, "-race")
	} else {
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
	}
	build.Args = append(build.Args, "./cmd/ops-controller")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return path, nil
}

// Binary returns the built program, which has the race detector if the tests do.
func Binary(t testing.TB) string {
	path, err := buildBinary()
	require.NoError(t, err)
	return path
}

// StaticBinary returns the program as it ships, for a container.
func StaticBinary(t testing.TB) string {
	path, err := buildStatic()
	require.NoError(t, err)
	return path
}

// Need returns a program's path, or skips the test.
func Need(t testing.TB, program, cure string) string {
	t.Helper()
	for _, candidate := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	testkit.Missing(t, program, cure)
	return ""
}

// NeedRoot skips a test that mounts, or makes a namespace, unless it may.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		testkit.Missing(t, "root", "run it as root on Linux")
	}
}

// OpenDir is t.TempDir, but one that every user can reach.
func OpenDir(t testing.TB) string {
	dir := t.TempDir()
	require.NoError(t, errors.Join(os.Chmod(dir, 0o755), os.Chmod(filepath.Dir(dir), 0o755)))
	return dir
}

// UniqueName suits a container, a project and an image.
func UniqueName() string { return "opstest" + strings.ToLower(rand.Text()[:10]) }

var portsTried atomic.Int32

// FreeAddr returns a loopback address below the ports of outgoing connections, so that a server can come back to it.
func FreeAddr() string {
	for {
		addr := fmt.Sprintf("127.0.0.1:%d", 15000+(os.Getpid()*500+int(portsTried.Add(1)))%15000)
		if listener, err := net.Listen("tcp", addr); err == nil {
			_ = listener.Close()
			return addr
		}
	}
}

// Await returns once the condition holds.
func Await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	// A long wait asks seldom, or the asking would take the processor from what it waits for.
	for began := time.Now(); !holds(); time.Sleep(min(25*time.Millisecond+time.Since(began)/4, 500*time.Millisecond)) {
		if time.Since(began) > patience {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Output runs a command that must succeed, and returns its trimmed standard output.
func Output(t testing.TB, command *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	command.Stderr = &stderr
	output, err := command.Output()
	require.NoError(t, err, "%v\n%s\n%s", command.Args, output, &stderr)
	return strings.TrimSpace(string(output))
}

// Run is Output for a command that needs no setting up.
func Run(t testing.TB, program string, args ...string) string {
	t.Helper()
	return Output(t, exec.Command(program, args...))
}

// Write makes a file and its folder, and returns its path.
func Write(t testing.TB, path, content string) string {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(t, os.WriteFile(path, []byte(content), 0o644))
	return path
}

// Read returns a file's content.
func Read(t testing.TB, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(content)
}

// Transcript collects output, and can be read meanwhile.
type Transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (s *Transcript) Write(data []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(data)
}

func (s *Transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// Process runs in the background until it is ended, or its test ends.
type Process struct {
	*exec.Cmd
	// Log has whichever of standard output and standard error go nowhere else.
	Log   Transcript
	ended chan struct{}
}

// Spawn starts a command.
func Spawn(t testing.TB, command *exec.Cmd) *Process {
	t.Helper()
	p := &Process{Cmd: command, ended: make(chan struct{})}
	if command.Stdout == nil {
		command.Stdout = &p.Log
	}
	if command.Stderr == nil {
		command.Stderr = &p.Log
	}
	command.WaitDelay = 2 * time.Second
	require.NoError(t, command.Start())
	go func() {
		_ = command.Wait()
		close(p.ended)
	}()
	t.Cleanup(func() { p.End(syscall.SIGTERM) })
	return p
}

// HasEnded reports whether the process is gone.
func (p *Process) HasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

// End sends a signal, and returns the exit status.
func (p *Process) End(signal syscall.Signal) int {
	_ = p.Process.Signal(signal)
	return p.Status()
}

// WhileFrozen runs work at a time when the process can do nothing.
func (p *Process) WhileFrozen(t testing.TB, work func()) {
	t.Helper()
	require.NoError(t, p.Process.Signal(syscall.SIGSTOP))
	defer func() { _ = p.Process.Signal(syscall.SIGCONT) }()
	Await(t, "each thread to stop", func() bool {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", p.Process.Pid))
		return !slices.ContainsFunc(threads, func(path string) bool {
			stat, _ := os.ReadFile(path)
			return !bytes.Contains(stat, []byte(") T "))
		})
	})
	work()
}

// Status waits for the exit status. A process that takes too long is killed.
func (p *Process) Status() int {
	defer time.AfterFunc(patience, func() { _ = p.Process.Kill() }).Stop()
	<-p.ended
	return p.ProcessState.ExitCode()
}

// AwaitText returns once the process has printed text.
func (p *Process) AwaitText(t testing.TB, text string) {
	t.Helper()
	p.await(t, text, func() bool { return strings.Contains(p.Log.String(), text) })
}

func (p *Process) await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	deadline := time.Now().Add(patience - time.Second)
	Await(t, what, func() bool { return holds() || p.HasEnded() || time.Now().After(deadline) })
	require.True(t, holds(), "%v never got to %q:\n%s", p.Args, what, &p.Log)
}

func (p *Process) awaitPort(t testing.TB, addr string) {
	t.Helper()
	p.await(t, "listening on "+addr, func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
}
