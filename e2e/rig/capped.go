package rig

import (
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Capped is the static binary in a container that has 128 MiB and no swap, beside a service named web.
type Capped struct {
	*Controller
	Project   *Project
	container string
}

// StartCapped starts one with no rate limit, and with a reporter named ci and an auditor named audit.
func StartCapped(t testing.TB, env ...string) *Capped {
	t.Helper()
	program, p := StaticBinary(t), NewProject(t, "  web: *small")
	c := &Capped{Controller: NewController(t, append(append(p.Env, "OPS_RATE_LIMIT=0"), env...)...), Project: p, container: UniqueName()}
	c.Configure(CappedConfig)
	require.NoError(t, exec.Command("mkdir", "-p", c.Data("")).Run())
	socket := strings.TrimPrefix(DockerHost(t), "unix://")
	args := []string{
		"run", "--detach", "--name", c.container, "--memory", "128m", "--memory-swap", "128m", "--network", "host", "--workdir", c.Dir,
		"--volume", program + ":/ops-controller:ro", "--volume", socket + ":" + socket, "--volume", c.Dir + ":" + c.Dir, "--volume", c.Data("") + ":" + c.Data(""),
		"--user", Run(t, "id", "-u"), "--group-add", Run(t, "stat", "-L", "-c", "%g", socket),
	}
	for _, setting := range c.Env {
		args = append(args, "--env", setting)
	}
	t.Cleanup(func() {
		if t.Failed() {
			log, _ := exec.Command("docker", "logs", "--tail", "30", c.container).CombinedOutput()
			t.Log(string(log))
		}
		Run(t, "docker", "rm", "--force", c.container)
	})
	Run(t, "docker", append(args, Image(t), "/ops-controller")...)
	Await(t, "the container to listen", func() bool {
		_, err := c.Try(t.Context(), http.MethodGet, "/health", "")
		return err == nil
	})
	return c
}

// CappedConfig is what a capped controller starts with.
var CappedConfig = "services: [web]" + Tokens("ci role: reporter", "audit role: auditor")

// Status is the text of the process's /proc/self/status. It fails if the process has ended.
func (c *Capped) Status() string {
	c.t.Helper()
	require.Equal(c.t, "running false", Inspect(c.t, ".State.Status}} {{.State.OOMKilled", c.container))
	return Run(c.t, "docker", "exec", c.container, "busybox", "cat", "/proc/1/status")
}

// Restart restarts web over a new connection, and requires that this succeeds and has its line.
func (c *Capped) Restart() {
	c.t.Helper()
	c.HTTP.CloseIdleConnections()
	before := c.Project.Inspect("web", ".State.StartedAt")
	id := c.Post("/services/web/restart", `{"confirm":true}`).Is(http.StatusOK).Get("operation_id").Str
	require.NotEqual(c.t, before, c.Project.Inspect("web", ".State.StartedAt"))
	Run(c.t, "sh", "-c", `cat "$0"/audit.log* | grep -qF "$1"`, c.Data(""), id)
}
