package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Podman's own locks are shared by the whole machine, and its own limits are more than a container may grant.
const podmanConfig = `[engine]
lock_type = "file"
[containers]
default_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]
`

// As Docker does, Podman is to speak plain HTTP to a registry on loopback.
const podmanRegistries = `[[registry]]
location = "127.0.0.1"
insecure = true
`

// Podman keeps some state in /run and /var/lib whatever it is told. The shell stays, as process 1, to reap what Podman leaves.
const podmanInit = `mount -t tmpfs tmpfs /run && mount -t tmpfs tmpfs /var/lib && { "$@" & wait; }`

// startPodman starts a service with a store of its own. It has its own mount and process namespaces, so nothing of it outlives the test.
func startPodman(t testing.TB) engine {
	t.Helper()
	NeedRoot(t)
	Need(t, "docker", "install Docker")
	podman, runc := Need(t, "podman", "apt install podman"), Need(t, "runc", "apt install runc")
	// Not t.TempDir, which is too long for the engine's sockets.
	dir, err := os.MkdirTemp("", "ops-pm-")
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	in := func(name string) string { return filepath.Join(dir, name) }
	e := engine{host: "unix://" + in("podman.sock"), image: "localhost/" + UniqueName()}

	command := exec.Command("unshare", "--mount", "--pid", "--mount-proc", "--kill-child", "sh", "-c", podmanInit, "sh", podman,
		"--root", in("data"), "--runroot", in("run"), "--tmpdir", in("tmp"), "--network-config-dir", in("networks"),
		"--storage-driver", "vfs", "--cgroup-manager", "cgroupfs", "--events-backend", "file", "--runtime", runc,
		"system", "service", "--time", "0", e.host)
	command.Dir = dir // where it leaves a file named oom
	command.Env = append(os.Environ(), "TMPDIR="+dir,
		"CONTAINERS_CONF="+Write(t, in("containers.conf"), podmanConfig), "CONTAINERS_REGISTRIES_CONF="+Write(t, in("registries.conf"), podmanRegistries))
	service := Spawn(t, command)
	t.Cleanup(func() { service.End(syscall.SIGKILL) }) // unshare ignores SIGTERM
	service.await(t, "answering at "+e.host, func() bool { return exec.Command("docker", "-H", e.host, "version").Run() == nil })
	Import(t, "docker -H "+e.host, BusyboxRoot(t), e.image)
	return e
}
