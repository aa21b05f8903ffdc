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

// findCompose prefers the pinned build to the machine's plugin, which may be of any age.
var findCompose = sync.OnceValue(func() []string {
	if built, err := exec.LookPath("docker-compose-v5"); err == nil {
		return []string{built}
	}
	if exec.Command("docker", "compose", "version").Run() == nil {
		return []string{"docker", "compose"}
	}
	return nil
})

func composeCommand(t testing.TB) []string {
	t.Helper()
	if findCompose() == nil {
		testkit.Missing(t, "today's Docker Compose", "run tools/compose/install.sh and have Go's bin folder on PATH, or install the docker compose plugin")
	}
	return findCompose()
}

// hasCompose1 asks for the version, since later ones are also installed as docker-compose.
var hasCompose1 = sync.OnceValue(func() bool {
	version, err := exec.Command("docker-compose", "version", "--short").Output()
	return err == nil && strings.HasPrefix(string(version), "1.")
})

func compose1Command(t testing.TB) []string {
	t.Helper()
	if !hasCompose1() {
		testkit.Missing(t, "Compose 1", "apt install docker-compose, on Debian 12")
	}
	return []string{"docker-compose"}
}

// ComposePluginEnv makes "docker compose" today's Compose, for a script that looks for it by itself.
func ComposePluginEnv(t testing.TB) []string {
	t.Helper()
	program := composeCommand(t)[0]
	if program == "docker" {
		return nil
	}
	config := t.TempDir()
	plugins := filepath.Join(config, "cli-plugins")
	require.NoError(t, os.Mkdir(plugins, 0o755))
	require.NoError(t, os.Symlink(program, filepath.Join(plugins, "docker-compose")))
	return []string{"DOCKER_CONFIG=" + config}
}
