// Package allowlist decides whether an action may touch a resource. It does no I/O.
package allowlist

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"ops-controller/internal/base/modelname"
	"ops-controller/internal/base/nearmiss"
	"ops-controller/internal/base/problem"
)

var (
	// ServiceActions are what a service's bare name allows.
	ServiceActions = []string{"start", "stop", "restart", "logs", "pull"}
	// AllActions are all that a service can allow.
	AllActions = slices.Concat(ServiceActions, []string{"update", "rollback"})
)

// DefaultSettle is for a service that gives none.
const DefaultSettle = 10 * time.Second

// UpdateRules are how one service is updated.
type UpdateRules struct {
	// Settle is how long a container with no health check must stay up.
	Settle time.Duration
	// KeepFiles are copied from the old container to the new.
	KeepFiles []string
}

// List is what may be done. Its zero value allows nothing.
type List struct {
	// Services gives each service's actions.
	Services           map[string][]string
	Updates            map[string]UpdateRules
	Models             []modelname.Pattern
	InsecureRegistries []string
	MCPServers         []string
	// ServicesSource and ToolsSource say where the rules stand, for whoever is refused.
	ServicesSource, ToolsSource string
}

// NarrowedTo returns the list as a token with only these services sees it.
func (l List) NarrowedTo(services []string) List {
	narrowed := List{
		Services: map[string][]string{}, Updates: l.Updates,
		ServicesSource: "this token's own list of services, and " + l.ServicesSource, ToolsSource: "this token's list of services, with which it has no others",
	}
	for _, service := range services {
		if actions, listed := l.Services[service]; listed {
			narrowed.Services[service] = actions
		}
	}
	return narrowed
}

func setBy(what, source string) string { return "The allowed " + what + " are set by " + source + "." }

// CheckService refuses an action that the service does not allow.
func (l List) CheckService(service, action string) error {
	actions, listed := l.Services[service]
	if !listed {
		return problem.New(problem.NotAllowed, "Service %s not in allowlist", service).
			Hinting(nearmiss.Ask(service, slices.Collect(maps.Keys(l.Services))) + setBy("services", l.ServicesSource))
	}
	if !slices.Contains(actions, action) {
		return problem.New(problem.NotAllowed, "Service %s not in allowlist for %s", service, action).Hinting(setBy("actions", l.ServicesSource))
	}
	return nil
}

// CheckModel refuses a name that no pattern covers, or that Ollama would not read.
func (l List) CheckModel(text string) (modelname.Name, error) {
	name, ok := modelname.Parse(text)
	if !ok || !slices.ContainsFunc(l.Models, func(p modelname.Pattern) bool { return p.Matches(name) }) {
		return name, problem.New(problem.NotAllowed, "Model %s not in allowlist", text).Hinting(setBy("models", l.ToolsSource))
	}
	return name, nil
}

// IsInsecure reports whether the model's registry is reached over plain HTTP.
func (l List) IsInsecure(name modelname.Name) bool {
	return slices.ContainsFunc(l.InsecureRegistries, func(host string) bool { return strings.EqualFold(host, name.Host) })
}

// CheckMCPServer refuses a server that is not listed, letter for letter.
func (l List) CheckMCPServer(server string) error {
	if !slices.Contains(l.MCPServers, server) {
		return problem.New(problem.NotAllowed, "MCP server %s not in allowlist", server).
			Hinting(nearmiss.Ask(server, l.MCPServers) + setBy("MCP servers", l.ToolsSource))
	}
	return nil
}

// Describe returns one sorted phrase for each rule, so that two lists can be compared.
func (l List) Describe() []string {
	var rules []string
	for service, actions := range l.Services {
		if slices.Equal(actions, ServiceActions) {
			rules = append(rules, "service "+service)
		} else {
			rules = append(rules, fmt.Sprintf("service %s %v", service, actions))
		}
	}
	for service, own := range l.Updates {
		rules = append(rules, fmt.Sprintf("service %s settles for %s and keeps %v", service, cmp.Or(own.Settle, DefaultSettle), own.KeepFiles))
	}
	for _, pattern := range l.Models {
		rules = append(rules, "model "+pattern.String())
	}
	for _, host := range l.InsecureRegistries {
		rules = append(rules, "insecure registry "+host)
	}
	for _, server := range l.MCPServers {
		rules = append(rules, "MCP server "+server)
	}
	slices.Sort(rules)
	return slices.Compact(rules)
}
