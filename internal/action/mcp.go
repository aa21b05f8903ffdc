package action

import (
	"context"
	"errors"
	"strings"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/step"
	"ops-controller/internal/system/mcp"
)

// The actions on the MCP gateway's list of servers.
var (
	MCPAdd    = mcpChange("mcp_add", true, "added", "already_enabled")
	MCPRemove = mcpChange("mcp_remove", false, "removed", "already_removed")
)

func mcpChange(name string, enable bool, changed, unchanged string) *Kind {
	return &Kind{
		name: name, resourceType: "mcp", confirmed: true,
		subject: func(s Subject) Subject { return Subject{Server: s.Server} },
		check: func(allow allowlist.List, r Request) ([]string, error) {
			if r.Server == "" {
				return nil, problem.New(problem.BadRequest, `Name the server, as in {"server":"fetch","confirm":true}`)
			}
			return []string{"the MCP list"}, allow.CheckMCPServer(r.Server)
		},
		perform: func(_ context.Context, j job) (result outcome, err error) {
			err = step.Run(j.steps, "edit the server list", func(step.Step) (string, error) {
				isNew := !j.systems.MCP.Exists()
				before, after, err := j.systems.MCP.Set(j.Server, enable)
				result.before, result.after = strings.Join(before, ","), strings.Join(after, ",")
				if err != nil {
					return "", err
				}
				if result.Servers, result.Status = after, changed; len(before) == len(after) {
					result.Status = unchanged
				} else if isNew {
					result.Detail = "began a new list at " + string(j.systems.MCP) + "; if the gateway has one, mount its folder and name it in MCP_CONFIG_PATH"
				}
				return result.Status, nil
			})
			return result, mcpProblem(err)
		},
	}
}

func mcpProblem(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, mcp.ErrLastServer):
		return problem.New(problem.LastServer, "%v", err)
	}
	return problem.New(problem.MCPError, "Cannot use the list at MCP_CONFIG_PATH: %v", err)
}
