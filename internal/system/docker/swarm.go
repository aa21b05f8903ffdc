package docker

import (
	"context"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/moby/moby/api/types/swarm"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/step"
)

const stackLabel = "com.docker.stack.namespace"

// Swarm acts on the services of one stack. It must talk to a manager.
type Swarm struct{ *project }

// NewSwarm acts on the given stack, or else on the controller's own, or else on fallback.
func NewSwarm(engine *Engine, given, fallback string) Swarm {
	return Swarm{newProject(engine, stackLabel, given, fallback)}
}

// stackService is a service with its tasks.
type stackService struct {
	swarm.Service
	tasks []swarm.Task
}

func (s stackService) image() string {
	if spec := s.Spec.TaskTemplate.ContainerSpec; spec != nil {
		return spec.Image
	}
	return ""
}

// tag is the image without the digest to which Swarm pins it.
func (s stackService) tag() string {
	name, _, _ := strings.Cut(s.image(), "@")
	return name
}

func (s stackService) count(test func(swarm.Task) bool) (n int) {
	for _, task := range s.tasks {
		if test(task) {
			n++
		}
	}
	return n
}

// isUp holds only once a task is healthy, if it has a health check.
func isUp(task swarm.Task) bool { return task.Status.State == swarm.TaskStateRunning }

func (s stackService) wanted() int {
	if mode := s.Spec.Mode.Replicated; mode != nil && mode.Replicas != nil {
		return int(*mode.Replicas) //nolint:gosec // a count of containers
	}
	return s.count(func(task swarm.Task) bool {
		return task.DesiredState == swarm.TaskStateRunning || task.DesiredState == swarm.TaskStateReady
	})
}

// state uses the words of containers, which the dashboard knows.
func (s stackService) state() string {
	switch {
	case s.count(isUp) > 0:
		return running
	case s.wanted() > 0:
		return "restarting"
	}
	return "exited"
}

func listStack(ctx context.Context, api *client.Client, filter client.Filters) ([]stackService, error) {
	listed, err := call(ctx, api.ServiceList, client.ServiceListOptions{Filters: filter})
	if err != nil || len(listed.Items) == 0 {
		return nil, err
	}
	ofThese := client.Filters{}
	for _, service := range listed.Items {
		ofThese.Add("service", service.ID)
	}
	tasks, err := call(ctx, api.TaskList, client.TaskListOptions{Filters: ofThese})
	var services []stackService
	for _, service := range listed.Items {
		own := slices.DeleteFunc(slices.Clone(tasks.Items), func(task swarm.Task) bool { return task.ServiceID != service.ID })
		services = append(services, stackService{Service: service, tasks: own})
	}
	return services, err
}

// read returns one service as it is now.
func (s Swarm) read(ctx context.Context, id string) (*client.Client, stackService, error) {
	api, filter, err := s.connect(ctx)
	if err != nil {
		return nil, stackService{}, err
	}
	name := s.Project() + "_" + id
	// The filter matches by prefix.
	services, err := listStack(ctx, api, filter.Add("name", name))
	if err != nil {
		return nil, stackService{}, err
	}
	if i := slices.IndexFunc(services, func(service stackService) bool { return service.Spec.Name == name }); i >= 0 {
		return api, services[i], nil
	}
	return nil, stackService{}, ErrNoContainer
}

func (s Swarm) find(ctx context.Context, id string, steps step.Recorder) (api *client.Client, service stackService, err error) {
	err = step.Run(steps, "find "+id, func(step.Step) (string, error) {
		api, service, err = s.read(ctx, id)
		return service.Spec.Name, err
	})
	return api, service, err
}

// Services lists the stack's services by id, which is the name without the stack's prefix.
func (s Swarm) Services(ctx context.Context) ([]Service, error) {
	api, filter, err := s.connect(ctx)
	if err != nil {
		return nil, err
	}
	listed, err := listStack(ctx, api, filter)
	var services []Service
	for _, service := range listed {
		id := strings.TrimPrefix(service.Spec.Name, s.Project()+"_")
		services = append(services, Service{
			ID: id, Name: id, State: service.state(), Health: healthNone, Replicas: service.wanted(),
			Running: service.count(isUp), Image: service.tag(), Stale: isPinnedToOlder(ctx, api, service),
		})
	}
	return sortServices(services), err
}

// isPinnedToOlder reports whether the service's tag, on this node, is another image than its digest.
func isPinnedToOlder(ctx context.Context, api *client.Client, service stackService) bool {
	_, digest, pinned := strings.Cut(service.image(), "@")
	if !pinned {
		return false
	}
	digests := localImage(ctx, api, service.tag()).RepoDigests
	return len(digests) > 0 && !slices.ContainsFunc(digests, func(name string) bool { return strings.HasSuffix(name, digest) })
}

// Pull fetches the service's tag to this node. The service keeps the image it has.
func (s Swarm) Pull(ctx context.Context, id string, steps step.Recorder) (Outcome, error) {
	api, service, err := s.find(ctx, id, steps)
	if err != nil {
		return Outcome{}, err
	}
	// The stack file's own reference tells a digest that the user pinned from one that Swarm added.
	name := service.Spec.Labels["com.docker.stack.image"]
	if name == "" {
		name = service.tag()
	}
	outcome, err := s.engine.pullImage(ctx, api, name, steps)
	if err == nil && isPinnedToOlder(ctx, api, service) {
		outcome.Note += "; run 'docker stack deploy' to use the one that was pulled"
	}
	return outcome, err
}

// Logs returns the last lines of the service's tasks, on every node.
func (s Swarm) Logs(ctx context.Context, id string, tail int) (string, error) {
	api, service, err := s.find(ctx, id, step.Discard{})
	if err != nil {
		return "", err
	}
	text, err := serviceLogs(ctx, api, service, tail, maxLogBytes)
	return logSection(service.Spec.Name, text), err
}

func serviceLogs(ctx context.Context, api *client.Client, service stackService, tail, maxBytes int) (string, error) {
	tty := service.Spec.TaskTemplate.ContainerSpec != nil && service.Spec.TaskTemplate.ContainerSpec.TTY
	text, err := readLogs(ctx, tty, maxBytes, func(ctx context.Context) (io.ReadCloser, error) {
		return api.ServiceLogs(ctx, service.ID, client.ServiceLogsOptions{
			ShowStdout: true, ShowStderr: true, Timestamps: true, Tail: strconv.Itoa(tail),
		})
	})
	// Each task, past ones too, sends its own tail in no order. The timestamps sort as text.
	lines := slices.Sorted(strings.Lines(text))
	return strings.Join(lines[max(len(lines)-tail, 0):], ""), err
}
