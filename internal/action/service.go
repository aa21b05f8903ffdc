package action

import (
	"context"
	"errors"
	"slices"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/system/docker"
)

// The actions that change a service's state.
var (
	Start   = serviceChange(docker.Start, "started")
	Stop    = serviceChange(docker.Stop, "stopped")
	Restart = serviceChange(docker.Restart, "restarted")
)

const serviceType = "service"

func oneService(s Subject) Subject { return Subject{Service: s.Service} }

func serviceLock(service string) string { return "service " + service }

func serviceChange(verb docker.Verb, done string) *Kind {
	return &Kind{
		name: string(verb), resourceType: serviceType, confirmed: true, subject: oneService,
		check: func(allow allowlist.List, r Request) ([]string, error) {
			return []string{serviceLock(r.Service)}, allow.CheckService(r.Service, string(verb))
		},
		perform: func(ctx context.Context, j job) (outcome, error) {
			result, err := j.systems.Backend.Change(ctx, docker.Change{
				Service: j.Service, Verb: verb, Wait: j.Wait, Steps: j.steps, Dependants: dependants{j, []string{"restart"}},
				ShowLogs: j.allow.CheckService(j.Service, "logs") == nil,
			})
			changed := outcomeOf(result)
			if err == nil {
				changed.Action = done
			}
			return changed, dockerProblem(j.Service, err)
		},
	}
}

func outcomeOf(result docker.Outcome) outcome {
	return outcome{Answer: Answer{Detail: result.Note}, before: result.Before, after: result.After, dependants: result.Dependants}
}

// dependants lets a change do an action to other services, as far as the caller could have asked for that.
type dependants struct {
	job
	// actions has those of which any will do.
	actions []string
}

func (d dependants) May(service string) bool {
	return allowsAny(d.allowNow(), service, d.actions)
}

func allowsAny(allow allowlist.List, service string, actions []string) bool {
	return slices.ContainsFunc(actions, func(action string) bool { return allow.CheckService(service, action) == nil })
}

func (d dependants) Claim(ctx context.Context, services []string) (hasWaited bool, err error) {
	var keys []string
	for _, service := range services {
		keys = append(keys, serviceLock(service))
	}
	return d.claim.extend(ctx, keys, d.steps)
}

// NoSuchService is the error for a service that has no container.
func NoSuchService(name string) *problem.Error {
	return problem.New(problem.NotFound, "No container found for service %s", name)
}

// dockerProblem words a backend's error for the caller.
func dockerProblem(service string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, docker.ErrUnreachable):
		return problem.New(problem.DockerUnavailable, "%v", err)
	case errors.Is(err, docker.ErrNoContainer):
		return NoSuchService(service)
	case errors.Is(err, docker.ErrSelf):
		return problem.New(problem.Self, "Service %s is the controller itself, or would take it down, and then it could not record the outcome; use Docker directly", service)
	case errors.Is(err, docker.ErrUnsupported):
		return problem.New(problem.Unsupported, "Service %s: %v", service, err)
	case errors.Is(err, docker.ErrPaused):
		return problem.New(problem.Paused, "%v", err)
	case errors.Is(err, docker.ErrUnhealthy):
		return problem.New(problem.Unhealthy, "%v", err)
	}
	return problem.From(err, problem.DockerError)
}
