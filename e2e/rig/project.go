package rig

import (
	"archive/tar"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// Project is a Compose project.
type Project struct {
	t       testing.TB
	compose []string
	host    string
	engine  *http.Client
	Name    string
	// Env points a controller at the project.
	Env   []string
	Files []string
}

// NewProject starts these services with today's Compose.
func NewProject(t testing.TB, services string) *Project {
	t.Helper()
	return Compose.NewProject(t, services)
}

// DefineProject is NewProject without starting anything.
func DefineProject(t testing.TB, services string) *Project {
	t.Helper()
	return Compose.DefineProject(t, services)
}

// NewProject starts these services. Each may say "<<: *small" to have a small image and no network.
func (s System) NewProject(t testing.TB, services string) *Project {
	t.Helper()
	p := s.DefineProject(t, services)
	p.Compose("up", "-d")
	return p
}

// DefineProject is NewProject without starting anything.
func (s System) DefineProject(t testing.TB, services string) *Project {
	t.Helper()
	name, compose, engine := UniqueName(), s.compose(t), s.engine(t)
	file := Write(t, filepath.Join(t.TempDir(), "compose.yaml"), "x-small: &small {image: "+engine.image+", network_mode: none}\nservices:\n"+services)
	p := &Project{
		t: t, compose: compose, host: engine.host, engine: &http.Client{Transport: transportTo(t, engine.host)},
		Name: name, Files: []string{file}, Env: []string{"DOCKER_HOST=" + engine.host, "COMPOSE_PROJECT=" + name},
	}
	t.Cleanup(func() {
		if p.host != DockerHost(t) {
			return // its own engine, whose whole store goes
		}
		for list, remove := range p.owned {
			route, path, _ := strings.Cut(list, " ")
			if ids := Pluck(p.Engine(route+"filters="+url.QueryEscape(`{"label":["com.docker.compose.project=`+name+`"]}`)).Get(path).Array(), "@this"); len(ids) > 0 {
				p.Docker(append(strings.Fields(remove), ids...)...)
			}
		}
	})
	return p
}

func (p *Project) isPodman() bool { return strings.HasSuffix(p.host, "podman.sock") }

// owned yields the route and the path that list each kind of thing that a project has, and how to remove it, in order.
func (p *Project) owned(yield func(list, remove string) bool) {
	_ = yield("/containers/json?all=1& #.Id", "rm -f -v") && yield("/networks? #.Id", "network rm") && yield("/volumes? Volumes.#.Name", "volume rm")
}

// Compose runs Compose on the project.
func (p *Project) Compose(args ...string) string {
	p.t.Helper()
	return Output(p.t, p.ComposeCommand(args...))
}

// ComposeCommand is Compose, for a command that may fail.
func (p *Project) ComposeCommand(args ...string) *exec.Cmd {
	command := exec.Command(p.compose[0], p.compose[1:]...)
	for _, file := range p.Files {
		command.Args = append(command.Args, "-f", file)
	}
	command.Args, command.Env = append(append(command.Args, "-p", p.Name), args...), append(os.Environ(), p.Env...)
	return command
}

// Docker runs the docker command on the project's engine.
func (p *Project) Docker(args ...string) string {
	p.t.Helper()
	return Run(p.t, "docker", append([]string{"-H", p.host}, args...)...)
}

// Host is the project's engine.
func (p *Project) Host() string { return p.host }

// Containers returns the ids of a service's replicas.
func (p *Project) Containers(service string) []string {
	p.t.Helper()
	labels := fmt.Sprintf(`{"label":["com.docker.compose.project=%s","com.docker.compose.service=%s","com.docker.compose.oneoff=False"]}`, p.Name, service)
	ids := Pluck(p.Engine("/containers/json?all=1&filters="+url.QueryEscape(labels)).Array(), "Id")
	for i := range ids {
		ids[i] = ids[i][:12]
	}
	return ids
}

// Inspect returns a field, such as .State.Status, of each of a service's replicas, joined by spaces.
func (p *Project) Inspect(service, field string) string {
	p.t.Helper()
	return strings.ReplaceAll(p.Docker(inspectArgs(field, p.Containers(service))...), "\n", " ")
}

// RunHealthChecks stands in for the systemd timers by which Podman runs a service's health check. Docker needs none.
func (p *Project) RunHealthChecks(service string) {
	if !p.isPodman() {
		return
	}
	client := &http.Client{Transport: transportTo(p.t, p.host)}
	name := "http://podman/v4.0.0/libpod/containers/" + p.Name + "-" + service + "-1/healthcheck"
	var checking sync.WaitGroup
	checking.Go(func() {
		for ; p.t.Context().Err() == nil; time.Sleep(500 * time.Millisecond) {
			if answer, err := client.Get(name); err == nil {
				_ = answer.Body.Close()
			}
		}
	})
	p.t.Cleanup(checking.Wait)
}

// Engine calls the project's engine directly, which costs far less than the docker command.
func (p *Project) Engine(path string) gjson.Result { return p.ask(path).Result }

// Events returns the engine's events as JSON Lines. The query must have an until.
func (p *Project) Events(query string) string { return p.ask("/events?" + query).Body }

// File returns what a container, named with its leading slash, has at a path.
func (p *Project) File(container, path string) string {
	p.t.Helper()
	files := tar.NewReader(strings.NewReader(p.ask("/containers" + container + "/archive?path=" + path).Body))
	_, err := files.Next()
	require.NoError(p.t, err)
	content, err := io.ReadAll(files)
	require.NoError(p.t, err)
	return string(content)
}

// Mark makes one event of the engine's that concerns no container.
func (p *Project) Mark() {
	p.send(http.MethodPost, "/volumes/create", `{"Labels":{"com.docker.compose.project":"`+p.Name+`"}}`)
}

func (p *Project) ask(path string) Answer { return p.send(http.MethodGet, path, "") }

func (p *Project) send(method, path, body string) Answer {
	p.t.Helper()
	caller := NewCaller(p.t, "http://docker").With("Content-Type", "application/json")
	caller.HTTP = p.engine
	answer, err := caller.Try(context.WithoutCancel(p.t.Context()), method, path, body)
	require.NoError(p.t, err)
	return answer
}

// All inspects every container of the project, in the order of their names.
func (p *Project) All() (inspected []gjson.Result) {
	p.t.Helper()
	for _, listed := range p.Engine("/containers/json?all=1&filters=" + url.QueryEscape(`{"label":["com.docker.compose.project=`+p.Name+`"]}`)).Array() {
		inspected = append(inspected, p.Engine("/containers/"+listed.Get("Id").Str+"/json"))
	}
	slices.SortFunc(inspected, func(a, b gjson.Result) int { return strings.Compare(a.Get("Name").Str, b.Get("Name").Str) })
	return inspected
}
