package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Swarm is a node of a swarm that has its own network and mount namespaces.
type Swarm struct {
	t testing.TB
	// Host is its DOCKER_HOST. Enter is the command that runs another in its network.
	Host   string
	Enter  []string
	dir    string
	engine *Process
	launch func()
}

// NewSwarm starts its manager.
func NewSwarm(t testing.TB) *Swarm {
	t.Helper()
	NeedRoot(t)
	DockerHost(t)
	s := startNode(t, "unshare", "--net", "--mount")
	s.Docker("swarm init --advertise-addr 127.0.0.1 --listen-addr 127.0.0.1 --dispatcher-heartbeat 1s")
	return s
}

// OwnDocker is today's Compose on an engine that no other test uses, and that is in no swarm.
func OwnDocker(t testing.TB) (System, *Swarm) {
	t.Helper()
	NeedRoot(t)
	DockerHost(t)
	node := startNode(t, "unshare", "--net", "--mount")
	own := engine{host: node.Host, image: UniqueName()}
	Import(t, "docker -H "+own.host, BusyboxRoot(t), own.image)
	return System{Name: Compose.Name, compose: composeCommand, engine: func(testing.TB) engine { return own }}, node
}

// Restart ends the daemon with a signal, and starts it again.
func (s *Swarm) Restart(signal syscall.Signal) {
	s.engine.End(signal)
	// Its containerd goes with it, but one that nobody has reaped yet would pass for a live one.
	require.NoError(s.t, os.RemoveAll(filepath.Join(s.dir, "run", "containerd", "containerd.pid")))
	s.launch()
	s.t.Cleanup(func() { s.engine.End(syscall.SIGTERM) }) // which stops its containers too
}

// AddWorker joins another engine, in the same network, to the swarm.
func (s *Swarm) AddWorker() *Swarm {
	s.t.Helper()
	worker := startNode(s.t, append(slices.Clone(s.Enter), "unshare", "--mount")...)
	worker.Docker("swarm join --advertise-addr 127.0.0.2 --listen-addr 127.0.0.2 127.0.0.1:2377 --token", s.Docker("swarm join-token -q worker"))
	return worker
}

// Freeze makes a node fall silent while its containers run on, until the test ends.
func (s *Swarm) Freeze() {
	require.NoError(s.t, s.engine.Process.Signal(syscall.SIGSTOP))
	s.t.Cleanup(func() { _ = s.engine.Process.Signal(syscall.SIGCONT) })
}

func startNode(t testing.TB, wrapper ...string) *Swarm {
	t.Helper()
	dockerd, ip := Need(t, "dockerd", "install Docker Engine"), Need(t, "ip", "apt install iproute2")
	// Not t.TempDir, which is too long for the engine's sockets.
	dir, err := os.MkdirTemp("", "ops-sw-")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	s := &Swarm{t: t, dir: dir, Host: "unix://" + filepath.Join(dir, "docker.sock")}
	name := UniqueName()
	s.launch = func() {
		s.engine = Spawn(t, exec.Command(wrapper[0], append(wrapper[1:], "sh", "-c", ip+` link set lo up && exec "$@"`, "sh", dockerd,
			"--config-file", Write(t, filepath.Join(dir, "daemon.json"), "{}"), "--host", s.Host, "--pidfile", filepath.Join(dir, "pid"),
			"--data-root", filepath.Join(dir, "data"), "--exec-root", filepath.Join(dir, "run"), "--storage-driver", "vfs",
			"--containerd-namespace", name, "--containerd-plugins-namespace", name+"-plugins", "--bridge", "none", "--iptables=false")...))
		s.engine.AwaitText(t, "API listen on")
	}
	s.launch()
	t.Cleanup(func() {
		_ = exec.Command("docker", "-H", s.Host, "swarm", "leave", "--force").Run()
		s.engine.End(syscall.SIGTERM)
	})
	s.Enter = []string{"nsenter", "--net", "--target", strconv.Itoa(s.engine.Process.Pid)}
	return s
}

// Docker runs the docker command on the swarm. The first argument is split at spaces.
func (s *Swarm) Docker(command string, more ...string) string {
	s.t.Helper()
	return Run(s.t, "docker", append(append([]string{"-H", s.Host}, strings.Fields(command)...), more...)...)
}
