package docker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/moby/moby/api/types/swarm"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/step"
)

// Swarm's defaults.
const (
	swarmMonitor = 5 * time.Second
	swarmGrace   = 10 * time.Second
)

// longestStart bounds the wait for a task that fetches its image or is being checked, on which Swarm gives a verdict by itself.
const longestStart = time.Hour

var errRolledBack = errors.New("Swarm rolled the service back")

// convergence follows a service from before a change until it is as spec says.
type convergence struct {
	before, now stackService
	spec        swarm.ServiceSpec
	began       time.Time
	// isRollback says that the change is Swarm's rollback, which then is no failure.
	isRollback bool
	notes      notes

	// failure is that of the first new task to fail.
	failure error
	// These are times since the wait began: of the last sign of progress, and since which the right tasks are up, if isSteady.
	movedAt, steadyAt time.Duration
	isSteady          bool
	progress          string
}

// await waits for convergence, as one step.
func (s Swarm) await(ctx context.Context, api *client.Client, id string, c *convergence, showLogs bool, steps step.Recorder) error {
	return step.Run(steps, "wait for "+c.spec.Name, func(step.Step) (string, error) {
		err := poll(ctx, 24*time.Hour, func(waited time.Duration) (bool, error) {
			_, now, err := s.read(ctx, id)
			if err != nil {
				return false, fmt.Errorf("%w; Swarm has taken the change, but its outcome is unknown", err)
			}
			return c.judge(now, waited)
		})
		if c.notes.add(c.now.warning()); err != nil && showLogs {
			logs, _ := serviceLogs(ctx, api, c.now, LogRange{Tail: failureLines}, failureLogBytes) // the failure matters more than its context
			err = withLogs(err, logs)
		}
		return fmt.Sprintf("%d of %d running", c.now.count(isUp), c.now.wanted()), err
	})
}

func (c *convergence) isForced() bool {
	return c.spec.TaskTemplate.ForceUpdate != c.before.Spec.TaskTemplate.ForceUpdate
}

// isNew holds for a task that had not proved itself before the change, as none in a crash loop has.
func (c *convergence) isNew(task swarm.Task) bool {
	return !slices.ContainsFunc(c.before.tasks, func(old swarm.Task) bool {
		return old.ID == task.ID && (hasEnded(old) || isRunning(old) && c.began.Sub(old.Status.Timestamp) >= c.monitor())
	})
}

func (c *convergence) isCurrent(task swarm.Task) bool {
	if own, wanted := task.Spec.ContainerSpec, c.spec.TaskTemplate.ContainerSpec; own != nil && wanted != nil && wanted.Image != c.before.image() && own.Image != wanted.Image {
		return false
	}
	return !c.isForced() || c.isRollback || task.Spec.ForceUpdate == c.spec.TaskTemplate.ForceUpdate
}

// isDone holds for a new task that has ended well, and that nobody expects to run again.
func (c *convergence) isDone(task swarm.Task) bool {
	return c.isNew(task) && c.isCurrent(task) && task.Status.State == swarm.TaskStateComplete && !c.now.restartsAlways()
}

// update is how Swarm's update stands, or "" if this change has begun none.
func (c *convergence) update() swarm.UpdateState {
	if c.now.UpdateStatus == nil || c.now.Version == c.before.Version {
		return ""
	}
	state := c.now.UpdateStatus.State
	if !c.isRollback {
		return state
	}
	return map[swarm.UpdateState]swarm.UpdateState{
		swarm.UpdateStateRollbackStarted: swarm.UpdateStateUpdating, swarm.UpdateStateRollbackPaused: swarm.UpdateStatePaused, swarm.UpdateStateRollbackCompleted: swarm.UpdateStateCompleted,
	}[state]
}

// judge takes in the service as it is now.
func (c *convergence) judge(now stackService, waited time.Duration) (done bool, err error) {
	c.noteTasks(now, waited)
	update := c.update()
	good := now.count(func(task swarm.Task) bool { return isUp(task) && c.isCurrent(task) || c.isDone(task) })
	isRight := good == now.wanted() && now.count(hasProcess) == now.count(func(task swarm.Task) bool { return isUp(task) && c.isCurrent(task) })
	if isRight && !c.isSteady {
		c.steadyAt = waited
	}
	c.isSteady = isRight
	willRollBack := c.spec.UpdateConfig != nil && c.spec.UpdateConfig.FailureAction == swarm.UpdateFailureActionRollback
	switch {
	case update == swarm.UpdateStateRollbackCompleted:
		return false, fmt.Errorf("%w; %w", cmp.Or(c.failure, ErrUnhealthy), errRolledBack)
	case update == swarm.UpdateStateRollbackPaused:
		return false, fmt.Errorf("%w; Swarm began to roll the service back, and that failed too", cmp.Or(c.failure, ErrUnhealthy))
	case update == swarm.UpdateStateRollbackStarted, c.failure != nil && update == swarm.UpdateStateUpdating && willRollBack:
	case c.failure != nil:
		return false, c.failure
	case c.spec.Mode.Replicated != nil && now.wanted() != (stackService{Service: swarm.Service{Spec: c.spec}}).wanted():
		return false, fmt.Errorf("someone else has scaled it to %d meanwhile", now.wanted())
	case c.spec.Mode.Global != nil && now.wanted() == 0:
		if waited >= c.monitor() {
			return false, fmt.Errorf("%w: no node takes a task of it; check its placement", ErrUnhealthy)
		}
	case isRight && now.count(c.isDone) == good && good > 0:
		c.notes.add("it ran to its end, with exit code 0")
		return true, nil
	case update == swarm.UpdateStatePaused:
		return false, fmt.Errorf("%w: %s", ErrUnhealthy, now.UpdateStatus.Message)
	case isRight && c.isRollback && now.count(c.isNew) == 0: // no task had been replaced yet
		return true, nil
	case isRight && update != swarm.UpdateStateUpdating:
		// In an update, Swarm has watched the tasks for as long as monitor says.
		return update == swarm.UpdateStateCompleted || good == 0 || now.count(c.isNew) == 0 || waited-c.steadyAt >= c.monitor(), nil
	}
	return false, c.stall(waited - c.movedAt)
}

// noteTasks keeps what later looks would no longer show.
func (c *convergence) noteTasks(now stackService, waited time.Duration) {
	var states []string
	for _, task := range now.tasks {
		states = append(states, task.ID+string(task.Status.State))
		if c.failure == nil && now.wanted() > 0 && c.isNew(task) && c.isCurrent(task) && hasEnded(task) && task.Status.State != swarm.TaskStateShutdown && !c.isDone(task) {
			c.failure = fmt.Errorf("%w: a task %s: %s", ErrUnhealthy, task.Status.State, cmp.Or(task.Status.Err, "it ended"))
		}
	}
	grace := c.grace()
	for _, earlier := range c.now.tasks {
		i := slices.IndexFunc(now.tasks, func(task swarm.Task) bool { return task.ID == earlier.ID })
		// A task that was scaled away is forgotten as it ends, so only its time tells.
		isKilled := i < 0 && now.wanted() == 0 && waited >= grace
		if i >= 0 && now.tasks[i].Status.State == swarm.TaskStateShutdown && now.tasks[i].Status.ContainerStatus != nil {
			isKilled = now.tasks[i].Status.ContainerStatus.ExitCode == killedCode
		}
		if hasProcess(earlier) && isKilled {
			c.notes.add(fmt.Sprintf("a task was killed after %s, as it did not stop by itself", grace))
		}
	}
	if slices.Sort(states); strings.Join(states, "") != c.progress {
		c.progress, c.movedAt = strings.Join(states, ""), waited
	}
	c.now = now
}

func (c *convergence) monitor() time.Duration {
	if update := c.spec.UpdateConfig; update != nil && update.Monitor > 0 {
		return update.Monitor
	}
	return swarmMonitor
}

func (c *convergence) grace() time.Duration {
	if spec := c.spec.TaskTemplate.ContainerSpec; spec != nil && spec.StopGracePeriod != nil {
		return *spec.StopGracePeriod
	}
	return swarmGrace
}

// stall fails once nothing has changed for longer than any of Swarm's own waits could explain.
func (c *convergence) stall(still time.Duration) error {
	limit := callTimeout + c.grace() + c.monitor()
	if update := c.spec.UpdateConfig; update != nil {
		limit += update.Delay
	}
	var reason string
	for _, task := range c.now.tasks {
		if isWanted(task) && (task.Status.State == swarm.TaskStatePreparing || task.Status.State == swarm.TaskStateStarting) {
			limit = max(limit, longestStart)
		}
		if isWanted(task) && !isRunning(task) {
			reason = fmt.Sprintf(": a task is %s: %s", task.Status.State, cmp.Or(task.Status.Err, task.Status.Message))
		}
	}
	if still <= limit {
		return nil
	}
	return cmp.Or(c.failure, fmt.Errorf("%w: nothing has changed for %s%s", ErrUnhealthy, limit, reason))
}
