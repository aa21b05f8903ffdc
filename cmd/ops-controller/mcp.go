package main

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"ops-controller/internal/action"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/system/mcp"
)

type mcpServer struct {
	Server string `json:"server"`
}

func (a *app) mcpCommand() *cobra.Command {
	at := func(path string) func([]string) (string, action.Subject) {
		return func(args []string) (string, action.Subject) { return path, action.Subject{Server: args[0]} }
	}
	return group("mcp", "List, add and remove the MCP gateway's servers",
		&cobra.Command{
			Use:     "list",
			Short:   "List the servers that the gateway is told to run",
			Example: "  ops-controller mcp list",
			Args:    cobra.NoArgs,
			RunE:    a.listMCPServers,
		},
		a.acting(&cobra.Command{
			Use:     "add SERVER",
			Short:   "Add a server to the gateway's list",
			Example: "  ops-controller mcp add fetch",
			Args:    cobra.ExactArgs(1), ValidArgsFunction: cobra.NoFileCompletions,
		}, deed{verb: "Add", done: "Added", request: at("/mcp/add")}),
		a.acting(&cobra.Command{
			Use:     "remove SERVER",
			Short:   "Remove a server from the gateway's list",
			Example: "  ops-controller mcp remove fetch",
			Args:    cobra.ExactArgs(1), ValidArgsFunction: completeFrom(a.mcpServers, func(s mcpServer) string { return s.Server }),
		}, deed{verb: "Remove", done: "Removed", destructive: true, refusal: a.isNotLastServer, request: at("/mcp/remove")}),
	)
}

func (a *app) mcpServers(ctx context.Context) (servers []mcpServer, err error) {
	answer, err := call[struct{ Servers []string }](ctx, a, client.Request{Path: "/mcp/servers"})
	for _, name := range answer.Servers {
		servers = append(servers, mcpServer{name})
	}
	return servers, err
}

func (a *app) isNotLastServer(ctx context.Context, name string) error {
	if servers, _ := a.mcpServers(ctx); slices.Equal(servers, []mcpServer{{name}}) { // the action meets any error too
		return mcp.ErrLastServer
	}
	return nil
}

func (a *app) listMCPServers(command *cobra.Command, _ []string) error {
	servers, err := a.mcpServers(command.Context())
	if err == nil {
		printList(a, servers, "The list is empty.", []string{"SERVER"}, func(s mcpServer) []terminal.Cell { return terminal.Plain(s.Server) })
	}
	return err
}
