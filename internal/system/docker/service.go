package docker

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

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
	// Since is when it came into its state. ExitCode and OOMKilled are those of a service that does not run.
	Since     time.Time `json:"since,omitzero"`
	ExitCode  int       `json:"exit_code"`
	OOMKilled bool      `json:"oom_killed"`
	// Container is the replica that those are of, and StartedAt when that last began to run. Swarm has neither.
	Container string    `json:"-"`
	StartedAt time.Time `json:"-"`
	// Restarts counts those by the restart policy since someone last started it.
	Restarts int `json:"restarts"`
	// Detail is a warning. Error says what could not be read, and so may be wrong above.
	Detail string `json:"detail,omitempty"`
	Error  string `json:"error,omitempty"`
}

// LooksCrashed goes by the exit code alone: those of SIGTERM and SIGKILL count as a stop.
func (s Service) LooksCrashed() bool {
	return s.OOMKilled || !slices.Contains([]int{0, terminatedCode, killedCode}, s.ExitCode)
}

// Change asks for a verb on a service.
type Change struct {
	Service string
	Verb    Verb
	// Wait lasts until the service is healthy. ShowLogs adds its last lines to a failure of that.
	Wait, ShowLogs bool
	Dependants     Dependants
	Steps          step.Recorder
}

// Dependants is what the caller may do to the other services that a change reaches.
type Dependants interface {
	May(service string) bool
	// Claim keeps other actions off these services until this one has ended.
	Claim(ctx context.Context, services []string) (hasWaited bool, err error)
}

// Pull asks for a service's images.
type Pull struct {
	Service string
	// Force also fetches an image that looks locally built.
	Force bool
	Steps step.Recorder
}

// Outcome is what a change or a pull did. It is filled as far as is known after an error too.
type Outcome struct {
	Before, After string
	// Note is what the user should know beyond "done".
	Note string
	// Dependants are the other services that were acted on.
	Dependants []string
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
	if len(f) == 0 {
		return ""
	}
	return strings.ReplaceAll(errors.Join(f...).Error(), "\n", "; ")
}

func (f *failures) add(subject string, err error) {
	if err != nil {
		*f = append(*f, fmt.Errorf("%s: %w", subject, err))
	}
}

func (f failures) Unwrap() []error { return f }

func (f failures) orNil() error {
	if len(f) == 0 {
		return nil
	}
	return f
}

// notes collects what the user should know, each thing once.
type notes []string

func (n *notes) add(note string) {
	if note != "" && !slices.Contains(*n, note) {
		*n = append(*n, note)
	}
}

func (n *notes) addAbout(subject, note string) {
	if note != "" {
		n.add(subject + " " + note)
	}
}

func (n notes) String() string { return strings.Join(n, "; ") }

func sortServices(services []Service) []Service {
	slices.SortFunc(services, func(a, b Service) int { return strings.Compare(a.ID, b.ID) })
	return services
}
