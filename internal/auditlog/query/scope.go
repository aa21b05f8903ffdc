package query

import (
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// Scope is the services that a token is narrowed to.
type Scope struct {
	Services []string
	// AlsoAttempts lets through the lines that are no operation's. It is for a token's own refusals and logins, which tell it nothing new.
	AlsoAttempts bool
}

// Covers reports whether all that an action was for is among the services. A model or an MCP server may share a name with one.
func (s *Scope) Covers(action, resourceType, resource string) bool {
	if resourceType != "service" && resourceType != "" || strings.HasPrefix(action, "model_") || strings.HasPrefix(action, "mcp_") {
		return false
	}
	if action != "pull" {
		return slices.Contains(s.Services, resource)
	}
	for service := range strings.SplitSeq(resource, ",") {
		if !slices.Contains(s.Services, service) {
			return false
		}
	}
	return true
}

func (s *Scope) holds(entry gjson.Result) bool {
	return s.AlsoAttempts && !entry.Get("operation_id").Exists() || s.Covers(entry.Get("action").Str, entry.Get("resource_type").Str, entry.Get("resource").Str)
}
