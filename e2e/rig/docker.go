package rig

import (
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

// Import makes an image of a folder. docker is the command, with any options that choose an engine.
func Import(t testing.TB, docker, root, name string) {
	t.Helper()
	Run(t, "sh", "-c", `tar -C "$0" -c . | `+docker+` import -c 'CMD ["/serve"]' - "$1"`, root, name)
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

var composeCommand = sync.OnceValue(func() []string {
	if exec.Command("docker", "compose", "version").Run() == nil {
		return []string{"docker", "compose"}
	}
	return []string{"docker-compose"}
})

// Project is a Compose project.
type Project struct {
	t    testing.TB
	Name string
	// Env points a controller at the project.
	Env   []string
	Files []string
}

// NewProject starts these services. Each may say "<<: *small" to have Image and no network.
func NewProject(t testing.TB, services string) *Project {
	t.Helper()
	p := DefineProject(t, services)
	p.Compose("up", "-d")
	return p
}

// DefineProject is NewProject without starting anything.
func DefineProject(t testing.TB, services string) *Project {
	t.Helper()
	name, image := UniqueName(), Image(t)
	Need(t, composeCommand()[0], "install Docker Compose")
	file := Write(t, filepath.Join(t.TempDir(), "compose.yaml"), "x-small: &small {image: "+image+", network_mode: none}\nservices:\n"+services)
	p := &Project{t: t, Name: name, Files: []string{file}, Env: []string{"DOCKER_HOST=" + DockerHost(t), "COMPOSE_PROJECT=" + name}}
	t.Cleanup(func() {
		for kind, remove := range p.owned {
			if ids := strings.Fields(Run(t, "docker", append(strings.Fields(kind), "-q", "--filter", "label=com.docker.compose.project="+name)...)); len(ids) > 0 {
				Run(t, "docker", append(strings.Fields(remove), ids...)...)
			}
		}
	})
	return p
}

// owned yields how to list each kind of thing that a project has, and how to remove it, in order.
func (p *Project) owned(yield func(list, remove string) bool) {
	_ = yield("ps -a", "rm -f -v") && yield("network ls", "network rm") && yield("volume ls", "volume rm")
}

// Compose runs Compose on the project.
func (p *Project) Compose(args ...string) string {
	p.t.Helper()
	command := exec.Command(composeCommand()[0], composeCommand()[1:]...)
	for _, file := range p.Files {
		command.Args = append(command.Args, "-f", file)
	}
	command.Args, command.Env = append(append(command.Args, "-p", p.Name), args...), append(os.Environ(), p.Env...)
	return Output(p.t, command)
}

// Containers returns the ids of a service's replicas.
func (p *Project) Containers(service string) []string {
	p.t.Helper()
	return strings.Fields(Run(p.t, "docker", "ps", "-aq", "--filter", "label=com.docker.compose.project="+p.Name,
		"--filter", "label=com.docker.compose.service="+service, "--filter", "label=com.docker.compose.oneoff=False"))
}

// Inspect returns a field, such as .State.Status, of each of a service's replicas, joined by spaces.
func (p *Project) Inspect(service, field string) string {
	p.t.Helper()
	return Inspect(p.t, field, p.Containers(service)...)
}

// Inspect returns a field of each container or image, joined by spaces.
func Inspect(t testing.TB, field string, ids ...string) string {
	t.Helper()
	return strings.ReplaceAll(Run(t, "docker", append([]string{"inspect", "--format", "{{" + field + "}}"}, ids...)...), "\n", " ")
}
