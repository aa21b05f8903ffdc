package auth

import "ops-controller/internal/auditlog/record"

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
