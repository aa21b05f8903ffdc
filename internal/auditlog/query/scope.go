package query

import (
	"slices"
	"strings"

	"ops-controller/internal/auditlog/record"

	"github.com/tidwall/gjson"
)

// Scope is the services that a token is narrowed to.
type Scope struct {
	Services []string
	// AlsoAttempts lets through a token's own refusals, logins and exports, which tell it nothing new.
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
	action, resourceType := entry.Get("action").Str, entry.Get("resource_type").Str
	isOwnLine := slices.Contains(ownActions, action) && !entry.Get("reported").Bool()
	if s.AlsoAttempts && !entry.Get("operation_id").Exists() && (isOwnLine || entry.Get("result").Str != record.ResultOK) {
		return true
	}
	return !isOwnLine && s.Covers(action, resourceType, entry.Get("resource").Str)
}

// ownActions have a resource, such as "console" or a token's name, that a service may share.
var ownActions = []string{
	record.ActionLogin, record.ActionExport, record.ActionAuthFailure, record.ActionRateLimited, record.ActionQuotaExceeded, record.ActionBusy,
	record.ActionConfigReload, record.ActionRepair, record.ActionAcknowledge, record.ActionKeyChange,
}
