package docker

import (
	"errors"
	"slices"
	"strings"

	"ops-controller/internal/base/step"
)

// Verb is a change to a service's state.
type Verb string

// The verbs.
const (
	Start   Verb = "start"
	Stop    Verb = "stop"
	Restart Verb = "restart"
)

// Service is one service with all its replicas.
type Service struct {
	ID    string `json:"id"`
	Name  string `json:"name"`
	State string `json:"state"`
	// Health is the worst among the replicas, or "none" without a health check.
	Health   string `json:"health"`
	Replicas int    `json:"replicas"`
	Running  int    `json:"running"`
	Image    string `json:"image"`
	// Stale says that a newer image has been pulled, which a restart does not pick up.
	Stale bool `json:"stale"`
}

// Change asks for a verb on a service.
type Change struct {
	Service string
	Verb    Verb
	// Wait lasts until the service is healthy. ShowLogs adds its last lines to a failure of that.
	Wait, ShowLogs bool
	Steps          step.Recorder
}

// Outcome is what a change or a pull did. It is filled as far as is known after an error too.
type Outcome struct {
	Before, After string
	// Note is what the user should know beyond "done".
	Note string
}

const (
	healthNone = "none"
	running    = "running"
)

// joinDistinct gives replicas' values as one, which is short when they agree.
func joinDistinct(values []string) string {
	return strings.Join(slices.Compact(slices.Sorted(slices.Values(values))), ",")
}

// failures joins the errors of several replicas on one line.
type failures []error

func (f failures) Error() string {
	return strings.ReplaceAll(errors.Join(f...).Error(), "\n", "; ")
}

func (f failures) Unwrap() []error { return f }

func (f failures) orNil() error {
	if len(f) == 0 {
		return nil
	}
	return f
}

func sortServices(services []Service) []Service {
	slices.SortFunc(services, func(a, b Service) int { return strings.Compare(a.ID, b.ID) })
	return services
}
