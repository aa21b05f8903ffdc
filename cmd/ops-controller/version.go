package main

import (
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"

	"ops-controller/internal/cli/terminal"
)

// release is set by the linker.
var release string

func version() string {
	if release != "" {
		return release
	}
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "(devel)" && build.Main.Version != "" {
		return build.Main.Version
	}
	return "dev"
}

func (a *app) versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run: func(*cobra.Command, []string) {
			platform := runtime.GOOS + "/" + runtime.GOARCH
			if a.json {
				terminal.JSON(a.out, map[string]string{"version": version(), "go": runtime.Version(), "platform": platform})
			} else {
				a.out.Printf("ops-controller %s (%s, %s)", version(), runtime.Version(), platform)
			}
		},
	}
}
