package docker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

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
	// lost has the tasks that were last heard of from a node that is down.
	lost []swarm.Task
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

// isRunning holds only once a task is healthy, if it has a health check.
func isRunning(task swarm.Task) bool { return task.Status.State == swarm.TaskStateRunning }

// hasProcess also holds while a task waits for its first health check.
func hasProcess(task swarm.Task) bool {
	return isRunning(task) || task.Status.State == swarm.TaskStateStarting
}

func isUp(task swarm.Task) bool { return isRunning(task) && isWanted(task) }

func isWanted(task swarm.Task) bool {
	return task.DesiredState == swarm.TaskStateRunning || task.DesiredState == swarm.TaskStateReady
}

func hasEnded(task swarm.Task) bool {
	return slices.Contains([]swarm.TaskState{
		swarm.TaskStateComplete, swarm.TaskStateShutdown, swarm.TaskStateFailed, swarm.TaskStateRejected, swarm.TaskStateRemove, swarm.TaskStateOrphaned,
	}, task.Status.State)
}

func (s stackService) wanted() int {
	if mode := s.Spec.Mode.Replicated; mode != nil && mode.Replicas != nil {
		return int(*mode.Replicas) //nolint:gosec // a count of containers
	}
	// A node keeps its place when its task has ended for good.
	places := map[string]bool{}
	for _, task := range s.tasks {
		if isWanted(task) || hasEnded(task) && task.Status.State != swarm.TaskStateShutdown && s.mayGiveUp() {
			places[task.NodeID] = true
		}
	}
	return len(places)
}

// restartsAlways reports whether a task that has ended well is replaced too.
func (s stackService) restartsAlways() bool {
	policy := s.Spec.TaskTemplate.RestartPolicy
	return policy == nil || policy.Condition == "" || policy.Condition == swarm.RestartPolicyConditionAny
}

// mayGiveUp reports whether a task can end for good.
func (s stackService) mayGiveUp() bool {
	policy := s.Spec.TaskTemplate.RestartPolicy
	return !s.restartsAlways() || policy != nil && policy.MaxAttempts != nil && *policy.MaxAttempts > 0
}

// hasGivenUp reports whether tasks have ended that Swarm will not replace, under the restart policy.
func (s stackService) hasGivenUp() bool {
	return s.count(hasEnded) > 0 && s.count(isWanted) < s.wanted()
}

func (s stackService) warning() string {
	if len(s.lost) == 0 {
		return ""
	}
	return fmt.Sprintf("tasks on a node that is down, which may still run there: %d", len(s.lost))
}

// state uses the words of containers, which the dashboard knows.
func (s stackService) state() string {
	switch {
	case s.count(isUp) > 0:
		return running
	case s.wanted() > 0 && (s.count(isWanted) > 0 || !s.hasGivenUp()):
		return "restarting"
	}
	return "exited"
}

// dated adds what the tasks tell of the state's beginning. Swarm keeps only the last few, and does not say if one ran out of memory.
func (s stackService) dated(service Service) Service {
	for _, task := range s.tasks {
		if task.Status.State == swarm.TaskStateFailed && task.CreatedAt.After(s.UpdatedAt) {
			service.Restarts++
		}
		if (isUp(task) || service.State != running && hasEnded(task)) && task.Status.Timestamp.After(service.Since) {
			if service.Since = task.Status.Timestamp.UTC(); task.Status.ContainerStatus != nil {
				service.ExitCode = task.Status.ContainerStatus.ExitCode
			}
		}
	}
	if service.Since.IsZero() || s.wanted() == 0 {
		service.Since, service.ExitCode = s.UpdatedAt.UTC(), 0
	}
	return service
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
	if err != nil {
		return nil, err
	}
	nodes, err := call(ctx, api.NodeList, client.NodeListOptions{})
	var services []stackService
	for _, service := range listed.Items {
		own := stackService{Service: service}
		for _, task := range tasks.Items {
			isDown := slices.ContainsFunc(nodes.Items, func(node swarm.Node) bool { return node.ID == task.NodeID && node.Status.State == swarm.NodeStateDown })
			switch {
			case task.ServiceID != service.ID:
			case !isDown || hasEnded(task):
				own.tasks = append(own.tasks, task)
			case isRunning(task):
				own.lost = append(own.lost, task)
			}
		}
		services = append(services, own)
	}
	if errors.Is(err, errRefused) {
		err = nil // a task on a node that is down is no longer wanted, so the list is right without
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

// Projects lists the swarm's stacks.
func (s Swarm) Projects(ctx context.Context) (names []string, err error) {
	api, err := s.engine.connect(ctx)
	if err != nil {
		return nil, err
	}
	listed, err := call(ctx, api.ServiceList, client.ServiceListOptions{Filters: client.Filters{}.Add("label", stackLabel)})
	for _, service := range listed.Items {
		names = append(names, service.Spec.Labels[stackLabel])
	}
	return slices.Compact(slices.Sorted(slices.Values(names))), err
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
		stale, err := isPinnedToOlder(ctx, api, service)
		var failed failures
		failed.add(staleUnknown, err)
		services = append(services, service.dated(Service{
			ID: id, Name: id, State: service.state(), Health: healthNone, Replicas: service.wanted(),
			Running: service.count(isUp), Image: service.tag(), Stale: stale, Detail: service.warning(), Error: failed.Error(),
		}))
	}
	return sortServices(services), err
}

// Logs returns the last lines of the service's tasks, on every node that answers.
func (s Swarm) Logs(ctx context.Context, id string, lines LogRange) (Logs, error) {
	api, service, err := s.find(ctx, id, step.Discard{})
	if err != nil {
		return Logs{}, err
	}
	var sections logSections
	text, err := serviceLogs(ctx, api, service, lines, maxLogBytes)
	sections.add(service.Spec.Name, text, err)
	return sections.result()
}

func (s stackService) hasTTY() bool {
	return s.Spec.TaskTemplate.ContainerSpec != nil && s.Spec.TaskTemplate.ContainerSpec.TTY
}

func serviceLogs(ctx context.Context, api *client.Client, service stackService, wanted LogRange, maxBytes int) (string, error) {
	if len(service.lost) > 0 { // Swarm would wait for their node for ever
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, 5*time.Second, errors.New(service.warning()))
		defer cancel()
	}
	text, err := readLogs(ctx, service.hasTTY(), maxBytes, func(ctx context.Context) (io.ReadCloser, error) {
		return api.ServiceLogs(ctx, service.ID, wanted.serviceOptions(false))
	})
	// Each task, past ones too, sends its own tail in no order. The timestamps sort as text.
	lines := slices.Sorted(strings.Lines(text))
	return strings.Join(lines[max(len(lines)-wanted.Tail, 0):], ""), err
}
