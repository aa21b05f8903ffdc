package action

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/auth"
	"ops-controller/internal/system/docker"
)

// The actions that put a service on another image.
var (
	Update   = imageChange("update", false)
	Rollback = imageChange("rollback", true)
)

func imageChange(name string, isRollback bool) *Kind {
	return &Kind{
		name: name, resourceType: serviceType, confirmed: true, updates: true, subject: oneService,
		check: func(allow allowlist.List, r Request) ([]string, error) {
			return []string{serviceLock(r.Service)}, allow.CheckService(r.Service, name)
		},
		perform: func(ctx context.Context, j job) (outcome, error) {
			result, err := j.systems.Backend.Update(ctx, docker.Update{
				Pull:       docker.Pull{Service: j.Service, Force: j.Force, Steps: j.steps},
				IsRollback: isRollback, SkipsPull: j.Pull != nil && !*j.Pull, ShowLogs: j.allow.CheckService(j.Service, "logs") == nil,
				OperationID: j.operationID, Journals: j.systems.Journals,
				Holders: dependants{j, []string{"update", name}}, Followers: dependants{j, []string{"restart"}},
				Rules: func(service string) docker.UpdateRules {
					own := j.allow.Updates[service]
					return docker.UpdateRules{Settle: cmp.Or(own.Settle, allowlist.DefaultSettle), KeepFiles: own.KeepFiles}
				},
			})
			return updateOutcome(j.Service, isRollback, result, err)
		},
	}
}

func updateOutcome(service string, isRollback bool, result docker.Outcome, err error) (outcome, error) {
	changed := outcomeOf(result)
	switch {
	case errors.Is(err, docker.ErrUnchanged):
		changed.Action, err = "unchanged", nil
	case err == nil && isRollback:
		changed.Action = "rolled_back"
	case err == nil:
		changed.Action = "updated"
	}
	return changed, dockerProblem(service, err)
}

// Updates says, for each service that allows one of the actions and has a container, whether there is a newer image.
func (r *Runner) Updates(ctx context.Context, caller auth.Caller, refresh bool, actions ...string) ([]docker.Freshness, error) {
	if err := caller.Require(auth.ListServices); err != nil {
		return nil, err
	}
	allow := r.Rules().For(caller.Principal)
	services := slices.DeleteFunc(slices.Sorted(maps.Keys(allow.Services)), func(service string) bool { return !allowsAny(allow, service, actions) })
	found := make([]docker.Freshness, len(services))
	var asking errgroup.Group
	asking.SetLimit(4)
	for i, service := range services {
		asking.Go(func() error {
			answer, err := r.Backend.Freshness(ctx, service, refresh)
			if errors.Is(err, docker.ErrNoContainer) {
				return nil
			}
			answer.Service, answer.Detail = service, r.Scrubber.Text(answer.Detail)
			found[i] = answer
			return err
		})
	}
	err := asking.Wait()
	return slices.DeleteFunc(found, func(answer docker.Freshness) bool { return answer.Status == "" }), dockerProblem("", err)
}
