package history

import (
	"context"
	"fmt"
	"strings"
	"time"

	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/docker/deeds"
)

// The conditions that tell apart what Docker calls exited. Any other is the state itself.
const (
	Crashed = "crashed"
	Stopped = "stopped"
	Exited  = "exited"
)

// Condition says why a service is in its state.
type Condition struct {
	Condition string `json:"condition"`
	// StoppedBy is the actor of the stop, if the caller may see its line.
	StoppedBy string `json:"stopped_by,omitempty"`
}

// Condition goes by the line that was written as the service ended, or without one by its exit code. It needs the memory of a search.
func (h History) Condition(ctx context.Context, caller auth.Caller, service docker.Service) Condition {
	if service.State != Exited && service.State != Stopped {
		return Condition{Condition: service.State}
	}
	line := h.Ends.lineOf(ctx, h.Log, service)
	switch action := record.Parse(line).Get("action").Str; {
	case action == "stop":
		condition := Condition{Condition: Stopped}
		if _, visible, err := h.scope(caller, query.Filter{}); err == nil && visible.Matches(line) {
			condition.StoppedBy = stopperOf(line)
		}
		return condition
	case action == deeds.Stop:
		return Condition{Condition: Stopped, StoppedBy: record.ActorDocker}
	case action == deeds.Crash, service.LooksCrashed():
		return Condition{Condition: Crashed}
	}
	return Condition{Condition: Exited}
}

// stopperOf keeps a caller that calls itself docker from passing for a stop behind the controller's back.
func stopperOf(line []byte) string {
	entry := record.Parse(line)
	if actor := entry.Get("actor").Str; actor != record.ActorDocker {
		return actor
	}
	return record.ActorDocker + " (token " + entry.Get("principal").Str + ")"
}

// Summary says in a few words what a service is doing, and since when.
func (c Condition) Summary(service docker.Service, now time.Time) string {
	age, cause := inWords(now.Sub(service.Since)), fmt.Sprintf(", exit %d", service.ExitCode)
	if service.OOMKilled {
		cause += ", out of memory"
	}
	var restarts string
	if service.Restarts > 0 {
		restarts = strings.Replace(fmt.Sprintf(", %d restarts", service.Restarts), ", 1 restarts", ", 1 restart", 1)
	}
	switch {
	case service.Since.IsZero(), c.Condition == "paused":
		return c.Condition
	case c.Condition == "running":
		return "up " + age + restarts
	case c.Condition == "restarting":
		return "restarting" + cause + restarts
	case c.Condition == Stopped && c.StoppedBy == record.ActorDocker:
		return "stopped in Docker, " + age + " ago"
	case c.Condition == Stopped && c.StoppedBy != "":
		return "stopped by " + c.StoppedBy + ", " + age + " ago"
	case c.Condition == Crashed, c.Condition == Exited:
		return c.Condition + " " + age + " ago" + cause
	}
	return c.Condition + " " + age + " ago"
}

// inWords is coarse, so that a page that shows it seldom changes.
func inWords(age time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case age < time.Minute:
		return "<1 min"
	case age < time.Hour:
		return fmt.Sprintf("%d min", age/time.Minute)
	case age < 2*day:
		return fmt.Sprintf("%d h", age/time.Hour)
	}
	return fmt.Sprintf("%d days", age/day)
}
