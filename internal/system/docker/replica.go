package docker

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"
	"golang.org/x/sync/errgroup"
)

// inspectTimeout keeps one container that hangs from holding up a list for long.
const inspectTimeout = 15 * time.Second

// replica is one container, as inspect describes it. The list would not do: it shows a moved tag as a hash.
type replica struct {
	container.InspectResponse
	// unreadable is why inspect failed. Then the rest is only what the list says.
	unreadable error
	isPodmans  bool
	raw        json.RawMessage
}

func (r replica) id() string    { return r.ID }
func (r replica) name() string  { return strings.TrimPrefix(r.Name, "/") }
func (r replica) state() string { return string(r.State.Status) }

func (r replica) health() string {
	if r.State.Health == nil || !r.State.Running {
		return healthNone
	}
	return cmp.Or(string(r.State.Health.Status), healthNone) // Podman leaves it empty
}

// isLive reports whether the container has a process, or is about to get one again.
func (r replica) isLive() bool { return r.State.Running || r.State.Paused || r.State.Restarting }

// ranOutOfMemory allows for Docker's mark staying on after it was only a child that did.
func (r replica) ranOutOfMemory() bool { return r.State.OOMKilled && r.State.ExitCode != 0 }

func (r replica) hasCrashed() bool {
	return !r.isLive() && Service{ExitCode: r.State.ExitCode, OOMKilled: r.ranOutOfMemory()}.LooksCrashed()
}

// since is when it came into its state.
func (r replica) since() time.Time {
	if r.State.Running && !r.State.Restarting {
		return timeOf(r.State.StartedAt)
	}
	if ended := timeOf(r.State.FinishedAt); !ended.IsZero() {
		return ended
	}
	return timeOf(r.Created)
}

// timeOf reads one of the daemon's times. It is zero for what has not happened.
func timeOf(text string) time.Time {
	at, _ := time.Parse(time.RFC3339Nano, text)
	return at
}

// inspect reports false for a container that has been removed.
func inspect(ctx context.Context, api *client.Client, id string) (replica, bool, error) {
	var r replica
	err := ask(ctx, callTimeout, func(ctx context.Context) error {
		result, err := api.ContainerInspect(ctx, id, client.ContainerInspectOptions{})
		r = replica{InspectResponse: result.Container, raw: result.Raw, isPodmans: exchangeOf(ctx).isPodmans}
		return err
	})
	if errdefs.IsNotFound(err) {
		return replica{}, false, nil
	}
	r.State, r.Config, r.HostConfig = cmp.Or(r.State, new(container.State)), cmp.Or(r.Config, new(container.Config)), cmp.Or(r.HostConfig, new(container.HostConfig))
	return r, err == nil, err
}

// containers inspects those that are listed and kept, and sorts them by name.
func containers(ctx context.Context, api *client.Client, options client.ContainerListOptions, keep func(container.Summary) bool) ([]replica, error) {
	listed, err := call(ctx, api.ContainerList, options)
	if err != nil {
		return nil, err
	}
	kept := slices.DeleteFunc(listed.Items, func(summary container.Summary) bool { return !keep(summary) })
	replicas := make([]replica, len(kept))
	var inspecting errgroup.Group
	inspecting.SetLimit(4)
	for i, summary := range kept {
		inspecting.Go(func() (err error) {
			ctx, cancel := context.WithTimeout(ctx, inspectTimeout)
			defer cancel()
			if replicas[i], _, err = inspect(ctx, api, summary.ID); err != nil {
				replicas[i] = fromSummary(summary, err)
			}
			return nil
		})
	}
	_ = inspecting.Wait() // each failure stays with its container
	replicas = slices.DeleteFunc(replicas, func(r replica) bool { return r.ID == "" })
	slices.SortFunc(replicas, func(a, b replica) int { return strings.Compare(a.Name, b.Name) })
	return replicas, context.Cause(ctx)
}

func fromSummary(s container.Summary, cause error) replica {
	return replica{unreadable: cause, InspectResponse: container.InspectResponse{
		ID: s.ID, Name: append(s.Names, s.ID)[0], Image: s.ImageID,
		State:      &container.State{Status: s.State, Running: s.State == running},
		Config:     &container.Config{Image: s.Image, Labels: s.Labels},
		HostConfig: &container.HostConfig{NetworkMode: container.NetworkMode(s.HostConfig.NetworkMode)},
	}}
}

func each(replicas []replica, get func(replica) string) (values []string) {
	for _, r := range replicas {
		values = append(values, get(r))
	}
	return values
}

func (r replica) inState(state string) replica {
	r.State = &container.State{Status: container.ContainerState(state)}
	return r
}
