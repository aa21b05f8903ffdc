//go:build soak

package e2e

import (
	"debug/buildinfo"
	"path/filepath"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"ops-controller/e2e/rig"
)

// It is not parallel, as four more platforms take both cores for minutes to compile.
func TestSoakDistHasTheProgramForEachPlatform(t *testing.T) {
	dist, unzip := t.TempDir(), rig.Need(t, "busybox", "apt install busybox-static")
	recipe := rig.Output(t, inCheckout(nil, "make", "--no-print-directory", "--dry-run", "dist", "VERSION=v1.2.3"))
	rig.Output(t, inCheckout(nil, "sh", "-c", strings.Replace(recipe, " dist ", " "+dist+" ", 1)))
	rig.Run(t, "sh", "-ec", `cd "$0"; sha256sum -c SHA256SUMS; for archive in *.tar.gz; do tar -xzf "$archive"; done; "$1" unzip -q *.zip`, dist, unzip)
	for platform, program := range map[string]string{
		"linux_amd64": "ops-controller", "linux_arm64": "ops-controller", "darwin_amd64": "ops-controller", "darwin_arm64": "ops-controller", "windows_amd64": "ops-controller.exe",
	} {
		info, err := buildinfo.ReadFile(filepath.Join(dist, "ops-controller_v1.2.3_"+platform, program))
		require.NoError(t, err)
		system, arch, _ := strings.Cut(platform, "_")
		assert.Subset(t, info.Settings, []debug.BuildSetting{{Key: "GOOS", Value: system}, {Key: "GOARCH", Value: arch}, {Key: "CGO_ENABLED", Value: "0"}})
		assert.Contains(t, rig.Read(t, filepath.Join(dist, "SHA256SUMS")), platform)
	}
}
