package action

import (
	"context"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/system/docker"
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
	check: checkLogs,
	perform: func(ctx context.Context, j job) (outcome, error) {
		logs, err := j.systems.Backend.Logs(ctx, j.Service, j.LogRange)
		return outcome{Answer: Answer{Logs: &logs.Text, Detail: logs.Note}}, dockerProblem(j.Service, err)
	},
}

func checkLogs(allow allowlist.List, r Request) ([]string, error) {
	return nil, allow.CheckService(r.Service, "logs")
}

// FollowLogs is Logs with no end. Its line is written before the first of the service's is read.
var FollowLogs = &Kind{
	name: "logs", resourceType: serviceType, readsOnly: true, subject: oneService, bytes: 1 << 20, check: checkLogs,
	perform: func(ctx context.Context, j job) (outcome, error) {
		feed, err := j.systems.Backend.FollowLogs(ctx, j.Service, j.LogRange)
		if err != nil {
			return outcome{}, dockerProblem(j.Service, err)
		}
		stillAllowed := func() error { return j.allowNow().CheckService(j.Service, "logs") }
		return outcome{Answer: Answer{Detail: "followed", Feed: &LogFeed{Run: feed, Check: stillAllowed}}}, nil
	},
}

// LogFeed must end once Check fails, as the caller has then lost its right to it.
type LogFeed struct {
	Run   docker.LogFeed
	Check func() error
}
