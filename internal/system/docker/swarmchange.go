package docker

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/moby/moby/api/types/swarm"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/step"
)

// replicasLabel keeps a stopped service's count on the service, where any controller finds it.
const replicasLabel = "ops-controller.replicas"

// Change stops a service by scaling it to zero, starts it by scaling it back, or restarts it by a forced update.
// It always waits until the service has converged.
func (s Swarm) Change(ctx context.Context, change Change) (Outcome, error) {
	api, before, err := s.find(ctx, change.Service, change.Steps)
	if err != nil {
		return Outcome{}, err
	}
	outcome := Outcome{Before: before.state()}
	if change.Verb != Start && before.count(s.runsHere) > 0 {
		return outcome, ErrSelf
	}
	spec, err := plan(before, change.Verb)
	if err != nil {
		return outcome, err
	}
	err = step.Run(change.Steps, string(change.Verb)+" "+spec.Name, func(step.Step) (string, error) {
		_, err := call(ctx, func(ctx context.Context, options client.ServiceUpdateOptions) (client.ServiceUpdateResult, error) {
			return api.ServiceUpdate(ctx, before.ID, options)
		}, client.ServiceUpdateOptions{Version: before.Version, Spec: spec})
		return "", err
	})
	if err != nil {
		return outcome, err
	}
	err = step.Run(change.Steps, "wait for "+spec.Name, func(step.Step) (string, error) {
		after := before
		err := poll(ctx, convergenceLimit(stackService{Service: swarm.Service{Spec: spec}, tasks: before.tasks}), func(time.Duration) (bool, error) {
			_, now, err := s.read(ctx, change.Service)
			if err != nil {
				return false, err
			}
			after = now
			return hasConverged(before, after, spec.TaskTemplate.ForceUpdate)
		})
		outcome.After = after.state()
		if err != nil && change.ShowLogs {
			logs, _ := serviceLogs(ctx, api, after, failureLines, failureLogBytes) // the failure matters more than its context
			err = &step.DetailedError{Err: err, Detail: err.Error() + "\n" + logs}
		}
		return fmt.Sprintf("%d of %d running", after.count(isUp), after.wanted()), err
	})
	return outcome, err
}

func (s Swarm) runsHere(task swarm.Task) bool {
	return task.Status.ContainerStatus != nil && s.engine.isSelf(task.Status.ContainerStatus.ContainerID)
}

// plan returns the spec that does verb to service.
func plan(service stackService, verb Verb) (swarm.ServiceSpec, error) {
	spec := service.Spec
	switch {
	case spec.Mode.Global != nil && verb == Stop:
		return spec, fmt.Errorf("stop %w to a global service, which has no count to scale to zero; use 'docker service rm'", ErrUnsupported)
	case spec.Mode.Global == nil && spec.Mode.Replicated == nil:
		return spec, fmt.Errorf("%s %w to a job, which runs to its end", verb, ErrUnsupported)
	case verb == Restart:
		spec.TaskTemplate.ForceUpdate++
	}
	switch count := service.wanted(); {
	case verb == Stop && count > 0:
		spec.Labels[replicasLabel] = strconv.Itoa(count)
		spec.Mode.Replicated = &swarm.ReplicatedService{Replicas: new(uint64(0))}
	case verb != Stop && count == 0 && spec.Mode.Replicated != nil:
		remembered, _ := strconv.ParseUint(spec.Labels[replicasLabel], 10, 32)
		delete(spec.Labels, replicasLabel)
		spec.Mode.Replicated = &swarm.ReplicatedService{Replicas: new(cmp.Or(remembered, 1))}
	}
	return spec, nil
}

// convergenceLimit allows each task its turn at stopping and at becoming healthy.
func convergenceLimit(service stackService) time.Duration {
	turn := callTimeout
	if spec := service.Spec.TaskTemplate.ContainerSpec; spec != nil {
		if turn = healthLimit(spec.Healthcheck); spec.StopGracePeriod != nil {
			turn += *spec.StopGracePeriod
		}
	}
	if update := service.Spec.UpdateConfig; update != nil {
		turn += update.Delay + update.Monitor
	}
	return callTimeout + turn*time.Duration(max(service.wanted(), 1))
}

// hasConverged reports whether just the wanted tasks are up, all of the given generation. A new task that fails is an error.
func hasConverged(before, now stackService, generation uint64) (bool, error) {
	for _, task := range now.tasks {
		isNew := !slices.ContainsFunc(before.tasks, func(old swarm.Task) bool { return old.ID == task.ID })
		if isNew && now.wanted() > 0 && (task.Status.State == swarm.TaskStateFailed || task.Status.State == swarm.TaskStateRejected) {
			return false, fmt.Errorf("%w: a task %s: %s", ErrUnhealthy, task.Status.State, task.Status.Err)
		}
	}
	if now.Spec.TaskTemplate.ForceUpdate < generation {
		return false, fmt.Errorf("%w: the update was rolled back", ErrUnhealthy)
	}
	steady := now.count(func(task swarm.Task) bool {
		return isUp(task) && task.Spec.ForceUpdate >= generation && task.DesiredState == swarm.TaskStateRunning &&
			time.Since(task.Status.Timestamp).Abs() >= steadyTime
	})
	return steady == now.wanted() && now.count(isUp) == steady, nil
}
