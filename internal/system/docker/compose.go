package docker

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/lazy"
	"ops-controller/internal/base/step"
)

const (
	projectLabel    = "com.docker.compose.project"
	serviceLabel    = "com.docker.compose.service"
	oneOffLabel     = "com.docker.compose.oneoff"
	configHashLabel = "com.docker.compose.config-hash"
	numberLabel     = "com.docker.compose.container-number"
	imageLabel      = "com.docker.compose.image"
	dependsOnLabel  = "com.docker.compose.depends_on"
	// podman-compose has this in place of the hash and the one-off label.
	podmanHashLabel = "io.podman.compose.config-hash"
)

// Compose acts on the containers of one Compose project.
type Compose struct {
	*project
	// stopTimeout is the grace of a service that sets none.
	stopTimeout time.Duration
}

// NewCompose acts on the given project, or else on the controller's own, or else on fallback.
func NewCompose(engine *Engine, given, fallback string, stopTimeout time.Duration) Compose {
	return Compose{newProject(engine, projectLabel, given, fallback), stopTimeout}
}

// isReplica is Compose's own rule. The project and the service alone would not do: 'compose run' and hooks
// have them too, and so has any container of an image that Compose built.
func isReplica(labels map[string]string) bool {
	_, hasHash := labels[configHashLabel]
	isPodmans := labels[podmanHashLabel] != "" && labels[oneOffLabel] == ""
	return labels[serviceLabel] != "" && (isPodmans || hasHash && strings.EqualFold(labels[oneOffLabel], "false"))
}

func listsReplica(summary container.Summary) bool { return isReplica(summary.Labels) }

func (r replica) service() string { return r.Config.Labels[serviceLabel] }

// composeService is a service's containers.
type composeService struct {
	replicas []replica
	// leftovers stand for the same replica as another does, as after a recreate that failed.
	leftovers []replica
}

// parkedName is how Compose names the old or the new container while it recreates one.
var parkedName = lazy.Regexp(`^[0-9a-f]{12}_`)

// newComposeService takes one container for each replica: the one that runs, or else the one with the real name, or else the newest.
func newComposeService(all []replica) (s composeService) {
	isBefore := func(a, b replica) bool {
		rank := map[bool]int{true: 1}
		return cmp.Or(rank[b.isLive()]-rank[a.isLive()], rank[parkedName().MatchString(a.name())]-rank[parkedName().MatchString(b.name())],
			timeOf(b.Created).Compare(timeOf(a.Created))) < 0
	}
	for _, r := range all {
		number := r.Config.Labels[numberLabel]
		if number != "" && slices.ContainsFunc(all, func(other replica) bool { return other.Config.Labels[numberLabel] == number && isBefore(other, r) }) {
			s.leftovers = append(s.leftovers, r)
		} else {
			s.replicas = append(s.replicas, r)
		}
	}
	return s
}

func (s composeService) warning() string {
	if s.leftovers == nil {
		return ""
	}
	return fmt.Sprintf("%s is left over from a recreate that did not finish; run 'docker compose up -d %s'",
		strings.Join(each(s.leftovers, replica.name), ", "), s.leftovers[0].service())
}

// find returns a service's containers, as one step.
func (c Compose) find(ctx context.Context, name string, steps step.Recorder) (api *client.Client, found composeService, err error) {
	err = step.Run(steps, "find "+name, func(step.Step) (string, error) {
		var filter client.Filters
		if api, filter, err = c.connect(ctx); err != nil {
			return "", err
		}
		all, err := containers(ctx, api, client.ContainerListOptions{All: true, Filters: filter.Add("label", serviceLabel+"="+name)}, listsReplica)
		if found = newComposeService(all); err == nil && len(all) == 0 {
			err = ErrNoContainer
		}
		return strings.Join(each(found.replicas, replica.name), ", "), err
	})
	return api, found, err
}

// Projects lists all that have a container on this engine.
func (c Compose) Projects(ctx context.Context) (names []string, err error) {
	api, err := c.engine.connect(ctx)
	if err != nil {
		return nil, err
	}
	listed, err := call(ctx, api.ContainerList, client.ContainerListOptions{All: true, Filters: client.Filters{}.Add("label", projectLabel)})
	for _, summary := range listed.Items {
		if listsReplica(summary) {
			names = append(names, summary.Labels[projectLabel])
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(names))), err
}

// Services lists the project's services by id. What cannot be read of one is in its Error.
func (c Compose) Services(ctx context.Context) ([]Service, error) {
	api, filter, err := c.connect(ctx)
	if err != nil {
		return nil, err
	}
	all, err := containers(ctx, api, client.ContainerListOptions{All: true, Filters: filter}, listsReplica)
	if err != nil {
		return nil, err
	}
	byService := map[string][]replica{}
	for _, r := range all {
		byService[r.service()] = append(byService[r.service()], r)
	}
	var services []Service
	for _, own := range byService {
		services = append(services, newComposeService(own).describe(ctx, api))
	}
	return sortServices(services), nil
}

func (s composeService) describe(ctx context.Context, api *client.Client) Service {
	first := s.replicas[0]
	service := Service{
		ID: first.service(), Name: first.service(), State: first.state(), Health: healthNone, Replicas: len(s.replicas), Image: first.Config.Image, Detail: s.warning(),
	}
	var failed failures
	for _, r := range s.replicas {
		if r.state() == running {
			service.State, service.Running = running, service.Running+1
		}
		failed.add("cannot inspect "+r.name(), r.unreadable)
	}
	for _, r := range s.replicas {
		if service.Restarts += r.RestartCount; r.state() == service.State && r.since().After(service.Since) {
			service.Since, service.Container, service.StartedAt = r.since().UTC(), r.name(), timeOf(r.State.StartedAt)
			if r.state() != running {
				service.ExitCode, service.OOMKilled = r.State.ExitCode, r.ranOutOfMemory()
			}
		}
	}
	for _, health := range []string{"healthy", "starting", "unhealthy"} {
		if slices.Contains(each(s.replicas, replica.health), health) {
			service.Health = health
		}
	}
	var err error
	service.Stale, err = isStale(ctx, api, s.replicas)
	failed.add(staleUnknown, err)
	service.Error = failed.Error()
	return service
}
