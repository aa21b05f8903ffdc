// Package problem is the error that callers see: a stable code, and a sentence with the cause and the cure.
package problem

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"ops-controller/internal/base/safetext"
)

// Code is a stable word for a kind of failure. It is also an audit line's error_code.
type Code string

// The codes. A published one never changes.
const (
	BadRequest         Code = "bad_request"
	NotAllowed         Code = "not_allowed"
	Unconfirmed        Code = "unconfirmed"
	LastServer         Code = "last_server"
	Unsupported        Code = "unsupported"
	Unauthorized       Code = "unauthorized"
	InvalidToken       Code = "invalid_token"
	Forbidden          Code = "forbidden"
	NotFound           Code = "not_found"
	MethodNotAllowed   Code = "method_not_allowed"
	Self               Code = "self"
	Conflict           Code = "conflict"
	Cancelled          Code = "cancelled"
	TooLarge           Code = "too_large"
	RateLimited        Code = "rate_limited"
	QuotaExceeded      Code = "quota_exceeded"
	Busy               Code = "busy"
	Internal           Code = "internal"
	DockerError        Code = "docker_error"
	Paused             Code = "paused"
	Unhealthy          Code = "unhealthy"
	RolledBack         Code = "rolled_back"
	RollbackFailed     Code = "rollback_failed"
	OllamaError        Code = "ollama_error"
	MCPError           Code = "mcp_error"
	Failed             Code = "failed"
	DockerUnavailable  Code = "docker_unavailable"
	OllamaUnavailable  Code = "ollama_unavailable"
	AuditUnavailable   Code = "audit_unavailable"
	StoreUnavailable   Code = "operations_unavailable"
	CentralUnavailable Code = "central_unavailable"
	Interrupted        Code = "interrupted"
)

// Status returns the HTTP status that goes with the code.
func (c Code) Status() int {
	switch c {
	case BadRequest, NotAllowed, Unconfirmed, LastServer, Unsupported:
		return http.StatusBadRequest
	case Unauthorized:
		return http.StatusUnauthorized
	case InvalidToken, Forbidden:
		return http.StatusForbidden
	case NotFound:
		return http.StatusNotFound
	case MethodNotAllowed:
		return http.StatusMethodNotAllowed
	case Self, Conflict, Cancelled:
		return http.StatusConflict
	case TooLarge:
		return http.StatusRequestEntityTooLarge
	case RateLimited, QuotaExceeded, Busy:
		return http.StatusTooManyRequests
	case DockerUnavailable, OllamaUnavailable, AuditUnavailable, StoreUnavailable, CentralUnavailable, Interrupted:
		return http.StatusServiceUnavailable
	default:
		return http.StatusInternalServerError
	}
}

// Error is the body of every error answer.
type Error struct {
	Detail      string `json:"detail"`
	Code        Code   `json:"code"`
	OperationID string `json:"operation_id,omitempty"`
	// Hint is what may have been meant, or where to change a rule. It is for the caller alone, and stays out of the line.
	Hint string `json:"hint,omitempty"`
}

// Hinting returns the error with a hint.
func (e *Error) Hinting(hint string) *Error {
	hinted := *e
	hinted.Hint = strings.TrimSpace(hint)
	return &hinted
}

func (e *Error) Error() string { return e.Detail }

// maxDetailBytes keeps a huge name or upstream message from filling an answer.
const maxDetailBytes = 4 << 10

// New makes an error whose detail is one line.
func New(code Code, format string, args ...any) *Error {
	return &Error{Code: code, Detail: safetext.Cut(safetext.OneLine(fmt.Sprintf(format, args...)), maxDetailBytes)}
}

// From returns the Error in err, or makes one with the given code.
func From(err error, otherwise Code) *Error {
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	return New(otherwise, "%v", err)
}
