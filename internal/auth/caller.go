package auth

import "ops-controller/internal/auditlog"

// Caller is the sender of one request.
type Caller struct {
	Principal
	Actor       string
	IP          string
	RequestID   string
	ExecutionID string
	UserAgent   string
	// Revoked reports whether the caller has lost its rights since, which ends a long answer.
	Revoked func() bool
}

// Entry starts the line of something that the caller did.
func (c Caller) Entry(action, resource string) auditlog.Entry {
	entry := auditlog.Entry{
		Action: action, Resource: resource, Result: auditlog.ResultOK,
		Actor: c.Actor, Principal: c.Name, IP: c.IP, CorrelationID: c.RequestID, ExecutionID: c.ExecutionID,
	}
	if c.UserAgent != "" {
		entry.Metadata = []auditlog.Field{auditlog.Text("user_agent", c.UserAgent)}
	}
	return entry
}
