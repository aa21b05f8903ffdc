package action

import (
	"context"
	"slices"
	"strings"

	"ops-controller/internal/auth"
	"ops-controller/internal/base/nearmiss"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/ollama"
)

// Service is a service with the actions that the caller may take on it.
type Service struct {
	docker.Service
	Actions []string `json:"actions"`
}

// Services lists the project's services, allowed or not. A token for some services sees only those.
func (r *Runner) Services(ctx context.Context, caller auth.Caller) ([]Service, error) {
	if err := caller.Require(auth.ListServices); err != nil {
		return nil, err
	}
	found, err := r.Backend.Services(ctx)
	allow, services := r.Rules().For(caller.Principal), []Service{}
	for _, one := range found {
		one.Error = r.Scrubber.Text(one.Error)
		service := Service{Service: one, Actions: []string{}}
		if caller.May(auth.Act) {
			service.Actions = append(service.Actions, allow.Services[one.ID]...)
		}
		if caller.Services == nil || slices.Contains(caller.Services, one.ID) {
			services = append(services, service)
		}
	}
	return services, dockerProblem("", err)
}

// MCPContainers lists the containers that the MCP gateway may have started.
func (r *Runner) MCPContainers(ctx context.Context, caller auth.Caller) ([]docker.MCPContainer, error) {
	if err := caller.Require(auth.ListTools); err != nil {
		return nil, err
	}
	containers, err := r.Engine.MCPContainers(ctx)
	return containers, dockerProblem("", err)
}

// Models lists Ollama's models.
func (r *Runner) Models(ctx context.Context, caller auth.Caller) ([]ollama.Model, error) {
	if err := caller.Require(auth.ListTools); err != nil {
		return nil, err
	}
	models, err := r.Ollama.Models(ctx)
	return models, ollamaProblem(err)
}

// MCPServers lists the servers that the gateway is told to run.
func (r *Runner) MCPServers(caller auth.Caller) ([]string, error) {
	if err := caller.Require(auth.ListTools); err != nil {
		return nil, err
	}
	servers, err := r.MCP.Servers()
	return servers, mcpProblem(err)
}

// ProjectHint says which projects there are, for a caller that finds this one empty.
func (r *Runner) ProjectHint(ctx context.Context, caller auth.Caller) string {
	if caller.Services != nil {
		return ""
	}
	projects, err := r.Backend.Projects(ctx)
	if err != nil || slices.Contains(projects, r.Backend.Project()) {
		return ""
	}
	hint, _ := docker.MissingProject(r.Backend.Project(), projects)
	return hint
}

// absenceHint says what may have been meant by a service that has no container.
func (r *Runner) absenceHint(ctx context.Context, request Request) string {
	services, _ := r.Services(ctx, request.Caller) // a hint is not worth an error
	if len(services) == 0 {
		return r.ProjectHint(ctx, request.Caller)
	}
	var names []string
	for _, service := range services {
		names = append(names, service.ID)
	}
	return Neighbours(request.resource(), names)
}

// Neighbours says which services there are, and which of them a name may have meant.
func Neighbours(name string, names []string) string {
	if names == nil {
		return ""
	}
	return nearmiss.Ask(name, names) + "The project has: " + strings.Join(names, ", ") + "."
}
