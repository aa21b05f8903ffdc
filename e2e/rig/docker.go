package rig

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"ops-controller/internal/testkit"
)

// serve is the image's command: it logs on both streams, and ends at once when told to.
const serve = `#!/bin/sh
trap 'exit 0' TERM
echo started
echo complaint >&2
sleep 100000 &
wait
`

var dockerAnswers = sync.OnceValue(func() bool { return exec.Command("docker", "info").Run() == nil })

// DockerHost is the engine that the docker command uses.
func DockerHost(t testing.TB) string {
	t.Helper()
	if Need(t, "docker", "install Docker"); !dockerAnswers() {
		testkit.Missing(t, "a Docker engine", "start one, or set DOCKER_HOST")
	}
	return Run(t, "docker", "context", "inspect", "--format", "{{.Endpoints.docker.Host}}")
}

// BusyboxRoot returns a folder with a shell and its tools, to be imported as an image.
func BusyboxRoot(t testing.TB) string {
	t.Helper()
	busybox, root := Need(t, "busybox", "apt install busybox-static"), t.TempDir()
	for path, content := range map[string]string{"bin/busybox": Read(t, busybox), "serve": serve, "tmp/.keep": ""} {
		require.NoError(t, os.Chmod(Write(t, filepath.Join(root, path), content), 0o755))
	}
	for _, tool := range []string{"sh", "sleep", "wget"} {
		require.NoError(t, os.Symlink("busybox", filepath.Join(root, "bin", tool)))
	}
	require.NoError(t, os.Chmod(root, 0o755))
	return root
}

// Import makes an image of a folder, with changes as in a Dockerfile. docker is the command, with any options that choose an engine.
func Import(t testing.TB, docker, root, name string, changes ...string) {
	t.Helper()
	args := []string{"-c", `tar -C "$0" -c . | ` + docker + ` import "$@"`, root}
	for _, change := range append([]string{`CMD ["/serve"]`}, changes...) {
		args = append(args, "-c", change)
	}
	Run(t, "sh", append(args, "-", name)...)
}

var sharedImage struct {
	sync.Mutex
	name string
}

// Image is a small image that all tests share.
func Image(t testing.TB) string {
	t.Helper()
	DockerHost(t)
	sharedImage.Lock()
	defer sharedImage.Unlock()
	if sharedImage.name == "" {
		name := UniqueName()
		Import(t, "docker", BusyboxRoot(t), name)
		sharedImage.name = name
	}
	return sharedImage.name
}

func removeSharedImage() {
	if sharedImage.name != "" {
		_ = exec.Command("docker", "rmi", "-f", sharedImage.name).Run()
	}
}

// RemoveImageLater removes an image when the test ends.
func RemoveImageLater(t testing.TB, name string) {
	t.Cleanup(func() { _ = exec.Command("docker", "rmi", "-f", name).Run() })
}

// Inspect returns a field of each container or image, joined by spaces.
func Inspect(t testing.TB, field string, ids ...string) string {
	t.Helper()
	return strings.ReplaceAll(Run(t, "docker", inspectArgs(field, ids)...), "\n", " ")
}

func inspectArgs(field string, ids []string) []string {
	return append([]string{"inspect", "--format", "{{" + field + "}}"}, ids...)
}

// FreeSubnet returns the first two numbers of a /16 in 10/8 that no network of the engine is in.
func FreeSubnet(t testing.TB) string {
	taken := Run(t, "sh", "-c", "docker network inspect $(docker network ls -q) || true")
	for {
		if prefix := fmt.Sprint("10.", 100+rand.IntN(100)); !strings.Contains(taken, `"`+prefix+".") {
			return prefix
		}
	}
}
