package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// takesOverFromPython follows the migration page from its second command on. image stands for the one that the first builds.
func takesOverFromPython(t *testing.T, image string) {
	t.Parallel()
	rig.NeedRoot(t)
	p, dir := rig.DefineProject(t, `  dashboard: {<<: *small, user: "1000:1000", network_mode: "service:ops-controller"}`+"\n  ollama: *small\n"), rig.OpenDir(t)
	ours := strings.NewReplacer("ops-controller:local", image, "/var/run/docker.sock:/", strings.TrimPrefix(rig.DockerHost(t), "unix://")+":/",
		"%g /var/run/docker.sock", "%g "+strings.TrimPrefix(rig.DockerHost(t), "unix://"), "sudo ", "")
	after := rig.Write(t, filepath.Join(dir, "compose.yaml"), ours.Replace(blocks(t, "migrating.md", "yaml")[1])+"    network_mode: none\n    healthcheck: {interval: 1s}\n")
	rig.Write(t, filepath.Join(dir, ".env"), "OPS_CONTROLLER_TOKEN="+rig.AdminToken)
	log, list := filepath.Join(dir, "data/ops-controller/audit.log"), rig.Write(t, filepath.Join(dir, "data/mcp/servers.txt"), "duckduckgo\n")
	require.NoError(t, os.MkdirAll(filepath.Dir(log), 0o755))
	rig.Run(t, "chown", "-R", "1000:1000", filepath.Join(dir, "data"))
	rig.Write(t, log, oldLog) // which is root's
	p.Files = append([]string{after}, p.Files...)
	env := append(append(os.Environ(), rig.ComposePluginEnv(t)...), "CHECKOUT="+rig.Root, "COMPOSE_PROJECT_NAME="+p.Name, "COMPOSE_FILE="+strings.Join(p.Files, ":"))
	run := func(script string) string {
		command := exec.Command("bash", "-ec", ours.Replace(script))
		command.Dir, command.Env = dir, env
		return rig.Output(t, command)
	}
	commands := blocks(t, "migrating.md", "sh")
	run(commands[1])
	p.Compose("up", "-d")
	call := func(path, body string) string {
		return p.Docker("exec", p.Containers("dashboard")[0], "wget", "-qO-", "--header", "Authorization: Bearer "+rig.AdminToken, "--post-data", body, "http://127.0.0.1:9000"+path)
	}
	before := p.Inspect("ollama", startedAt)
	assert.Contains(t, call("/services/ollama/restart", confirm), `"action":"restarted"`)
	assert.NotEqual(t, before, p.Inspect("ollama", startedAt))

	rig.Write(t, filepath.Join(dir, "config/ops-controller/ops-controller.yaml"), "services: [ollama, dashboard]\n"+mcpConfig)
	rig.Await(t, "the reload", func() bool { return strings.Contains(rig.Read(t, log), "config_reload") })
	assert.Contains(t, call("/mcp/add", addFetch), `["duckduckgo","fetch"]`)
	assert.Regexp(t, `ok +chain +seq 1 to \d+ .* after 2 old lines`, run(commands[2]))
	owners := run(`setpriv --reuid 1000 --regid 1000 --clear-groups sh -ec 'echo time >> data/mcp/servers.txt; tar -c data | wc -c; cat data/ops-controller/audit.log'`)
	assert.Contains(t, owners, oldLog+`{"ts"`)
	assert.Equal(t, "duckduckgo,fetch\ntime\n", rig.Read(t, list))

	rig.Await(t, "the test's own commands to be observed", func() bool { return strings.Contains(rig.Read(t, log), "container_exec") })
	assert.Equal(t, "3", strings.TrimSpace(run(`grep '"seq"' data/ops-controller/audit.log | grep -vc '"observed":true'`)))
	run(commands[3])
	assert.Equal(t, rig.Read(t, filepath.Join(dir, "data/ops-controller.go/audit.log")), rig.Read(t, log))
	assert.Contains(t, rig.Read(t, log), `"action":"mcp_add"`)
	assert.Equal(t, "0 644", rig.Run(t, "stat", "-c", "%u %a", log))
}
