package docker

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/step"
)

const (
	projectLabel = "com.docker.compose.project"
	serviceLabel = "com.docker.compose.service"
	oneOffLabel  = "com.docker.compose.oneoff"
)

// Compose acts on the containers of one Compose project.
type Compose struct{ *project }

// NewCompose acts on the given project, or else on the controller's own, or else on fallback.
func NewCompose(engine *Engine, given, fallback string) Compose {
	return Compose{newProject(engine, projectLabel, given, fallback)}
}

// replica is one container, as inspect describes it. The list would not do: it shows a moved tag as a hash.
type replica struct{ container.InspectResponse }

func (r replica) name() string  { return strings.TrimPrefix(r.Name, "/") }
func (r replica) state() string { return string(r.State.Status) }

func (r replica) health() string {
	if r.State.Health == nil || !r.State.Running {
		return healthNone
	}
	return string(r.State.Health.Status)
}

// inspect reports false for a container that has been removed.
func inspect(ctx context.Context, api *client.Client, id string) (replica, bool, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	result, err := api.ContainerInspect(ctx, id, client.ContainerInspectOptions{})
	if errdefs.IsNotFound(err) {
		return replica{}, false, nil
	}
	return replica{result.Container}, err == nil, daemonError(ctx, err)
}

// containers inspects those that pass the filter and keep, and sorts them by name.
func containers(ctx context.Context, api *client.Client, filter client.Filters, keep func(container.Summary) bool) ([]replica, error) {
	listed, err := call(ctx, api.ContainerList, client.ContainerListOptions{All: true, Filters: filter})
	if err != nil {
		return nil, err
	}
	var replicas []replica
	for _, summary := range listed.Items {
		if !keep(summary) {
			continue
		}
		found, exists, err := inspect(ctx, api, summary.ID)
		if err != nil {
			return nil, err
		}
		if exists {
			replicas = append(replicas, found)
		}
	}
	slices.SortFunc(replicas, func(a, b replica) int { return strings.Compare(a.Name, b.Name) })
	return replicas, nil
}

// isReplica leaves out the containers of 'compose run'.
func isReplica(summary container.Summary) bool {
	return !strings.EqualFold(summary.Labels[oneOffLabel], "true") && summary.Labels[serviceLabel] != ""
}

// find returns a service's containers, as one step.
func (c Compose) find(ctx context.Context, service string, steps step.Recorder) (api *client.Client, replicas []replica, err error) {
	err = step.Run(steps, "find "+service, func(step.Step) (string, error) {
		var filter client.Filters
		if api, filter, err = c.connect(ctx); err != nil {
			return "", err
		}
		if replicas, err = containers(ctx, api, filter.Add("label", serviceLabel+"="+service), isReplica); err == nil && len(replicas) == 0 {
			err = ErrNoContainer
		}
		return strings.Join(each(replicas, replica.name), ", "), err
	})
	return api, replicas, err
}

func each(replicas []replica, get func(replica) string) (values []string) {
	for _, r := range replicas {
		values = append(values, get(r))
	}
	return values
}

// Services lists the project's services by id.
func (c Compose) Services(ctx context.Context) ([]Service, error) {
	api, filter, err := c.connect(ctx)
	if err != nil {
		return nil, err
	}
	all, err := containers(ctx, api, filter, isReplica)
	if err != nil {
		return nil, err
	}
	byService := map[string][]replica{}
	for _, r := range all {
		byService[r.Config.Labels[serviceLabel]] = append(byService[r.Config.Labels[serviceLabel]], r)
	}
	var services []Service
	for id, replicas := range byService {
		first := replicas[0]
		service := Service{
			ID: id, Name: id, State: first.state(), Health: healthNone, Replicas: len(replicas),
			Image: first.Config.Image, Stale: isStale(ctx, api, replicas),
		}
		for _, r := range replicas {
			if r.state() == running {
				service.State, service.Running = running, service.Running+1
			}
		}
		for _, health := range []string{"healthy", "starting", "unhealthy"} {
			if slices.Contains(each(replicas, replica.health), health) {
				service.Health = health
			}
		}
		services = append(services, service)
	}
	return sortServices(services), nil
}

func isStale(ctx context.Context, api *client.Client, replicas []replica) bool {
	return slices.ContainsFunc(replicas, func(r replica) bool {
		tagged := localImage(ctx, api, r.Config.Image).ID
		return tagged != "" && tagged != r.Image
	})
}

// Change starts, stops or restarts every replica, one after the other, and reports each failure.
func (c Compose) Change(ctx context.Context, change Change) (Outcome, error) {
	api, replicas, err := c.find(ctx, change.Service, change.Steps)
	if err != nil {
		return Outcome{}, err
	}
	outcome := Outcome{Before: joinDistinct(each(replicas, replica.state))}
	if change.Verb != Start && slices.ContainsFunc(replicas, func(r replica) bool { return c.engine.isSelf(r.ID) }) {
		return outcome, ErrSelf
	}
	var failed failures
	var states []string
	for _, r := range replicas {
		err := step.Run(change.Steps, string(change.Verb)+" "+r.name(), func(step.Step) (string, error) {
			return "", apply(ctx, api, change.Verb, r)
		})
		if err == nil && change.Wait && change.Verb != Stop {
			err = step.Run(change.Steps, "wait for "+r.name(), func(step.Step) (string, error) {
				return awaitHealth(ctx, api, r, change.ShowLogs)
			})
		}
		if err != nil {
			failed = append(failed, fmt.Errorf("%s: %w", r.name(), err))
		}
		if after, exists, _ := inspect(ctx, api, r.ID); exists {
			states = append(states, after.state())
		}
	}
	outcome.After = joinDistinct(states)
	if len(failed) == 0 && change.Verb != Stop && isStale(ctx, api, replicas) {
		outcome.Note = "still on the old image (stale): " + recreateHint(change.Service)
	}
	return outcome, failed.orNil()
}

func recreateHint(service string) string {
	return "run 'docker compose up -d " + service + "' to use the one that was pulled"
}

// apply sends no timeout, which would override the service's stop_grace_period. Its own deadline lies beyond that.
func apply(ctx context.Context, api *client.Client, verb Verb, r replica) (err error) {
	grace := 10 * time.Second
	if seconds := r.Config.StopTimeout; seconds != nil {
		grace = time.Duration(*seconds) * time.Second
	}
	if grace >= 0 { // below zero, Docker waits for ever
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, grace+2*callTimeout)
		defer cancel()
	}
	switch {
	case verb == Start && r.State.Paused:
		return ErrPaused
	case verb == Start:
		_, err = api.ContainerStart(ctx, r.ID, client.ContainerStartOptions{})
	case verb == Stop:
		_, err = api.ContainerStop(ctx, r.ID, client.ContainerStopOptions{})
	default:
		_, err = api.ContainerRestart(ctx, r.ID, client.ContainerRestartOptions{})
	}
	return daemonError(ctx, err)
}
