package docker

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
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
	spec, err := plan(before, change.Verb)
	if err == nil && (change.Verb == Stop || spec.TaskTemplate.ForceUpdate != before.Spec.TaskTemplate.ForceUpdate) {
		err = s.engine.refuseSelf(ctx, api, before.containerIDs())
	}
	if err != nil {
		return outcome, err
	}
	err = step.Run(change.Steps, string(change.Verb)+" "+spec.Name, func(step.Step) (string, error) {
		return "", s.submit(ctx, api, before, client.ServiceUpdateOptions{Spec: spec})
	})
	if err != nil {
		return outcome, err
	}
	watch := &convergence{before: before, spec: spec, now: before, began: time.Now()}
	if change.Verb == Start && before.count(isUp) > 0 && watch.isForced() {
		watch.notes.add("Swarm replaces a task that has ended only in an update, so those that ran were restarted too")
	}
	err = s.await(ctx, api, change.Service, watch, change.ShowLogs, change.Steps)
	outcome.After, outcome.Note = watch.now.state(), watch.notes.String()
	return outcome, err
}

// submit sends a new spec. Swarm's own progress also moves a service's version, so a stale one is no conflict unless the spec has changed too.
func (s Swarm) submit(ctx context.Context, api *client.Client, before stackService, options client.ServiceUpdateOptions) error {
	if reflect.DeepEqual(options.Spec, before.Spec) && options.Rollback == "" {
		return nil // sending it would replace the spec that a rollback returns to
	}
	options.Version = before.Version
	for attempt := 1; ; attempt++ {
		_, err := callOn(ctx, api.ServiceUpdate, before.ID, options)
		if err == nil || attempt == 5 || !strings.Contains(err.Error(), "out of sequence") {
			return err
		}
		_, now, readErr := s.read(ctx, strings.TrimPrefix(before.Spec.Name, s.Project()+"_"))
		if readErr != nil || !reflect.DeepEqual(now.Spec, before.Spec) {
			return err
		}
		options.Version = now.Version
	}
}

func (s stackService) containerIDs() (ids []string) {
	for _, task := range slices.Concat(s.tasks, s.lost) {
		if status := task.Status.ContainerStatus; status != nil && status.ContainerID != "" {
			ids = append(ids, status.ContainerID)
		}
	}
	return ids
}

// plan returns the spec that does verb to service.
func plan(service stackService, verb Verb) (swarm.ServiceSpec, error) {
	spec := service.Spec
	spec.Labels = maps.Clone(spec.Labels)
	switch {
	case spec.Mode.Global != nil && verb == Stop:
		return spec, fmt.Errorf("stop %w to a global service, which has no count to scale to zero; use 'docker service rm'", ErrUnsupported)
	case spec.Mode.Global == nil && spec.Mode.Replicated == nil:
		return spec, fmt.Errorf("%s %w to a job, which runs to its end", verb, ErrUnsupported)
	case verb == Restart, verb == Start && service.hasGivenUp():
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
		// Swarm may still count the tasks that had ended for good before the stop.
		if service.mayGiveUp() && verb == Start {
			spec.TaskTemplate.ForceUpdate++
		}
	}
	return spec, nil
}
