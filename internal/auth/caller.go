package auth

import (
	"slices"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/problem"
)

// Caller is the sender of one request.
type Caller struct {
	Principal
	Actor       string
	IP          string
	RequestID   string
	ExecutionID string
	UserAgent   string
	// Lookup returns the token's principal in the rules now in force, or false if it has left them. Nil means that rules do not change.
	Lookup func() (Principal, bool)
	// LoggedOut, if set, reports whether the caller's session has ended.
	LoggedOut func() bool
}

// Now returns the caller with the rights that its token has by now, which a long upload or a queue can change.
func (c Caller) Now() (Caller, error) {
	if c.Lookup == nil {
		return c, nil
	}
	principal, known := c.Lookup()
	if !known || principal.Name != c.Name {
		return c, problem.New(problem.InvalidToken, "Token %s has left the config since this request arrived", c.Name)
	}
	c.Principal = principal
	return c, nil
}

// Require is Principal.Require, with the rights that the token has by now.
func (c Caller) Require(permission Permission) error {
	now, err := c.Now()
	if err != nil {
		return err
	}
	return now.Principal.Require(permission)
}

// Revoked reports whether the caller's rights are no longer those that it came with, which ends a long answer.
func (c Caller) Revoked() bool {
	now, err := c.Now()
	return err != nil || now.Role != c.Role || (now.Services == nil) != (c.Services == nil) || !slices.Equal(now.Services, c.Services) ||
		c.LoggedOut != nil && c.LoggedOut()
}

// Entry starts the line of something that the caller did.
func (c Caller) Entry(action, resource string) record.Entry {
	entry := record.Entry{
		Action: action, Resource: resource, Result: record.ResultOK,
		Actor: c.Actor, Principal: c.Name, IP: c.IP, CorrelationID: c.RequestID, ExecutionID: c.ExecutionID,
	}
	if c.UserAgent != "" {
		entry.Metadata = []record.Field{record.Text("user_agent", c.UserAgent)}
	}
	return entry
}
