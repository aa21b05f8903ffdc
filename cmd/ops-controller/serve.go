package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"ops-controller/internal/server"
)

func (a *app) serveCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "serve",
		Short:   "Run the controller (the default)",
		Long:    "Run the controller. Its settings are environment variables, and none is required.",
		Example: "  ALLOWED_SERVICES=ollama,open-webui COMPOSE_PROJECT=ai-toolkit ops-controller serve",
		Args:    cobra.NoArgs,
		RunE:    a.serve,
	}
}

func (a *app) serve(command *cobra.Command, _ []string) error {
	// Neither a closed stderr nor logrotate's habitual SIGHUP may end the process.
	signal.Ignore(syscall.SIGPIPE, syscall.SIGHUP)
	return server.Run(command.Context(), a.env, version(), os.Stderr)
}
