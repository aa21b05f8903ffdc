package action

import (
	"context"

	"ops-controller/internal/allowlist"
)

// The number of log lines for each container.
const (
	DefaultTail = 100
	MaxTail     = 500
)

// ClampTail brings a number of lines within bounds.
func ClampTail(lines int) int { return min(max(lines, 1), MaxTail) }

// Logs reads the end of a service's logs. It is an action, with a line, because logs can hold secrets.
var Logs = &Kind{
	name: "logs", resourceType: serviceType, readsOnly: true, subject: oneService, bytes: 6 << 20,
	check: func(allow allowlist.List, r Request) ([]string, error) {
		return nil, allow.CheckService(r.Service, "logs")
	},
	perform: func(ctx context.Context, j job) (outcome, error) {
		logs, err := j.systems.Backend.Logs(ctx, j.Service, j.Tail)
		return outcome{Answer: Answer{Logs: &logs.Text, Detail: logs.Note}}, dockerProblem(j.Service, err)
	},
}
