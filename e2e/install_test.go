package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// inCheckout runs a command at the top of the checkout, with the flags that let it share the build cache.
func inCheckout(env []string, program string, args ...string) *exec.Cmd {
	command := exec.Command(program, args...)
	command.Dir, command.Env = rig.Root, append(append(os.Environ(), "CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false"), env...)
	return command
}

// doesTheMainJob runs a program in an empty folder, with no setting but those that name the services and the two addresses.
func doesTheMainJob(t *testing.T, program string) {
	p, addr := rig.NewProject(t, "  web: *small"), rig.FreeAddr()
	c := rig.NewController(t)
	c.Program, c.Env = program, append([]string{"ALLOWED_SERVICES=web", "OPS_CONTROLLER_ADDR=" + addr}, p.Env...)
	before := p.Inspect("web", startedAt)
	c.Start().OK("service", "restart", "web", "--yes")
	assert.NotEqual(t, before, p.Inspect("web", startedAt))
	rig.Has(t, c.Last(), "action", "restart", "resource", "web", "result", "ok")
}

func TestInstalledWithGoItDoesTheMainJob(t *testing.T) {
	bin := t.TempDir()
	rig.Output(t, inCheckout([]string{"GOBIN=" + bin}, "go", "install", "./cmd/ops-controller"))
	t.Parallel() // only now, so that the other builds find the cache filled
	doesTheMainJob(t, filepath.Join(bin, "ops-controller"))
}

func TestUnpackedFromItsArchiveItDoesTheMainJob(t *testing.T) {
	t.Parallel()
	dist, arch := t.TempDir(), rig.Run(t, "go", "env", "GOARCH")
	rig.Output(t, inCheckout(nil, "packaging/dist.sh", "v1.2.3", dist, "linux/"+arch))
	name := "ops-controller_v1.2.3_linux_" + arch
	rig.Run(t, "sh", "-c", `cd "$0" && sha256sum -c SHA256SUMS && tar -xzf "$1.tar.gz"`, dist, name)
	program := filepath.Join(dist, name, "ops-controller")
	assert.Contains(t, rig.Run(t, program, "version"), "v1.2.3")
	doesTheMainJob(t, program)

	unit := strings.ReplaceAll(rig.Read(t, program+".service"), "/usr/local/bin/ops-controller", program)
	verify := exec.Command(rig.Need(t, "systemd-analyze", "apt install systemd"), "verify", "--man=no", "--recursive-errors=no", rig.Write(t, program+".service", unit))
	complaints, err := verify.CombinedOutput()
	require.NoError(t, err, "%s", complaints)
	assert.NotContains(t, string(complaints), "ops-controller.service")
}

func TestTheDemoRunsWithDockerAndWithoutAndCleansUp(t *testing.T) {
	t.Parallel()
	plugin := rig.ComposePluginEnv(t)
	for host, want := range map[string]string{
		rig.DockerHost(t):                    `(?s)Restarted web.*Service database not in allowlist.*go back.*cannot read its settings.*"action":"restart".*"action":"stop".*"error_code":"rolled_back"`,
		"unix://" + t.TempDir() + "/no.sock": `(?s)Docker with Compose is not available.*Added fetch.*not in allowlist.*"action":"mcp_add"`,
	} {
		addr := rig.FreeAddr()
		command := inCheckout(append([]string{"DOCKER_HOST=" + host, "DEMO_ADDR=" + addr}, plugin...), "make", "demo")
		command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		demo := rig.Spawn(t, command)
		demo.AwaitText(t, "Serving until Ctrl-C")
		assert.Regexp(t, want, demo.Log.String())
		assert.Contains(t, demo.Log.String(), "http://"+addr+"/ui/")
		rig.NewCaller(t, "http://"+addr).Get("/health").Is(200)

		require.NoError(t, syscall.Kill(-demo.Process.Pid, syscall.SIGINT))
		demo.Status()
		assert.NoFileExists(t, regexp.MustCompile(`AUDIT_LOG_PATH=(\S+)`).FindStringSubmatch(demo.Log.String())[1])
		if project := regexp.MustCompile(`ops-demo-\d+`).FindString(demo.Log.String()); project != "" {
			assert.Empty(t, rig.Run(t, "docker", "ps", "-aq", "--filter", "name="+project)+rig.Run(t, "docker", "images", "-q", "--filter", "label="+project))
		}
	}
}

// goImage imports this machine's Go as a base image, with the compiled dependencies from its cache, which spares minutes.
func goImage(t *testing.T) string {
	root, name := rig.BusyboxRoot(t), rig.UniqueName()
	rig.Output(t, inCheckout(nil, "sh", "-ec", `
		goroot=$(go env GOROOT) cache=$(go env GOCACHE)
		for tool in mkdir cp chmod; do ln -s busybox "$0/bin/$tool"; done
		mkdir -p "$0/go" "$0/cache" "$0/etc/ssl/certs"
		cp /etc/ssl/certs/ca-certificates.crt "$0/etc/ssl/certs/"
		tar -C "$goroot" -c --exclude=src/cmd --exclude=testdata --exclude='*_test.go' bin/go pkg src lib VERSION go.env | tar -C "$0/go" -x
		{ go list -export -deps -f '{{.Export}}' ./cmd/ops-controller; find "$cache" -name '*-a'; } | sed -n "s|^$cache/||p" |
			tar -C "$cache" -c -T - | tar -C "$0/cache" -x
		tar -C "$0" -c . | docker import -c 'ENV PATH=/bin:/go/bin GOCACHE=/cache GOPROXY=off' - "$1"`, root, name))
	rig.RemoveImageLater(t, name)
	return name
}

func TestTheImage(t *testing.T) {
	t.Parallel()
	rig.DockerHost(t)
	// The build has no network, so its copy of the checkout brings the modules along.
	checkout, image := t.TempDir(), rig.UniqueName()
	rig.Output(t, inCheckout(nil, "sh", "-ec", `cp -R go.mod go.sum cmd internal config Dockerfile .dockerignore compose.yaml "$0"; go mod vendor -o "$0/vendor"`, checkout))
	rig.Run(t, "chmod", "-R", "a+rX", checkout)
	base := goImage(t)
	rig.RemoveImageLater(t, image)
	built := rig.Run(t, "docker", "build", "--network", "none", "--build-arg", "GO_IMAGE="+base, "--tag", image, checkout)
	if stage := regexp.MustCompile(`---> (\w+)\nStep \S+ : FROM scratch`).FindStringSubmatch(built); stage != nil {
		rig.RemoveImageLater(t, stage[1])
	}
	t.Run("finds its own project and restarts a neighbour", func(t *testing.T) { findsItsOwnProject(t, checkout, image) })
	t.Run("takes over from the Python controller as the docs say", func(t *testing.T) { takesOverFromPython(t, image) })
}

func findsItsOwnProject(t *testing.T, checkout, image string) {
	t.Parallel()
	socket := strings.TrimPrefix(rig.DockerHost(t), "unix://")
	p := rig.DefineProject(t, "  ollama: {<<: *small, network_mode: 'service:ops-controller'}\n  dashboard: *small\n"+
		"  ops-controller: {hostname: not-its-id, network_mode: none, healthcheck: {interval: 1s}}\n")
	p.Files = append([]string{filepath.Join(checkout, "compose.yaml")}, p.Files...)
	p.Env = append(p.Env, "OPS_IMAGE="+image, "DOCKER_SOCKET="+socket, "DOCKER_GID="+rig.Run(t, "stat", "-L", "-c", "%g", socket), "OPS_CONTROLLER_TOKEN="+rig.AdminToken)
	p.Compose("up", "-d", "--no-build")
	rig.Await(t, "its health check", func() bool { return p.Inspect("ops-controller", ".State.Health.Status") == "healthy" })
	self := p.Containers("ops-controller")[0]
	assert.Equal(t, "65532:65532 true [ALL] map[]", rig.Inspect(t, ".Config.User}} {{.HostConfig.ReadonlyRootfs}} {{.HostConfig.CapDrop}} {{.HostConfig.PortBindings", self))

	before := p.Inspect("dashboard", startedAt)
	assert.Contains(t, rig.Run(t, "docker", "exec", p.Containers("ollama")[0], "wget", "-qO-", "--header", "Authorization: Bearer "+rig.AdminToken,
		"--post-data", confirm, "http://127.0.0.1:9000/services/dashboard/restart"), `"action":"restarted"`)
	assert.NotEqual(t, before, p.Inspect("dashboard", startedAt))
	inside := func(command string) string {
		output, _ := exec.Command("docker", append([]string{"exec", self, "ops-controller"}, strings.Fields(command)...)...).CombinedOutput()
		return string(output)
	}
	assert.Contains(t, inside("audit tail --json --file /data/audit.log"), `"project":"`+p.Name+`"`)

	rig.Write(t, filepath.Join(checkout, "config", "ops-controller.yaml"), "services: [ops-controller]")
	rig.Await(t, "the reload", func() bool { return strings.Contains(inside("service stop ops-controller --dry-run"), "Would stop") })
	assert.Contains(t, inside("service stop ops-controller --yes"), "is the controller itself")
	assert.Contains(t, inside("audit verify"), "ok seq 1 to")
	assert.Equal(t, "3\n", inside("audit query --observed false --count"))
	rig.Run(t, "docker", "stop", self)
	assert.Equal(t, "0", rig.Inspect(t, ".State.ExitCode", self))
}
