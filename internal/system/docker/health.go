package docker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/safetext"
	"ops-controller/internal/base/step"
)

const (
	pollInterval = 200 * time.Millisecond
	// steadyTime is how long a container with no health check must stay up to count as well.
	steadyTime   = time.Second
	failureLines = 20
)

var errOverdue = fmt.Errorf("%w within", ErrUnhealthy)

// poll calls check until it is done or fails, or the limit has passed.
func poll(ctx context.Context, limit time.Duration, check func(waited time.Duration) (done bool, err error)) error {
	for started := time.Now(); ; {
		if done, err := check(time.Since(started)); done || err != nil {
			return err
		}
		if time.Since(started) > limit {
			return fmt.Errorf("%w %s", errOverdue, limit)
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(pollInterval):
		}
	}
}

// healthLimit is the longest that Docker can take to reach a verdict, and a little more.
func healthLimit(check *container.HealthConfig) time.Duration {
	const dockerDefault = 30 * time.Second
	if check == nil {
		return callTimeout
	}
	attempt := cmp.Or(check.Interval, dockerDefault) + cmp.Or(check.Timeout, dockerDefault)
	return check.StartPeriod + attempt*time.Duration(retriesOf(check)+1) + callTimeout
}

// longestJob bounds the wait for a container that others need to have ended.
const longestJob = time.Hour

// readiness is what a container is waited for.
type readiness struct {
	settle time.Duration
	// mustEnd says that only exit code 0 will do, and mustRun that it will not.
	mustEnd, mustRun, showLogs bool
}

// awaitHealth waits until a container is healthy, or has no check and has stayed up for settle, or has ended well.
// It returns the container as it was last seen.
func awaitHealth(ctx context.Context, api *client.Client, started replica, want readiness) (now replica, output string, err error) {
	now = started
	limit := healthLimit(started.Config.Healthcheck) + want.settle
	if want.mustEnd {
		limit = longestJob
	}
	err = poll(ctx, limit, func(waited time.Duration) (done bool, err error) {
		if now, err = reread(ctx, api, now); err != nil {
			return false, err
		}
		output, err = judgeHealth(started, now, waited >= want.settle)
		if err == nil && want.mustRun && !now.isLive() {
			err = fmt.Errorf("%w: it ended with exit code 0", ErrUnhealthy)
		}
		return output != "" && (!want.mustEnd || !now.isLive()), err
	})
	if err == nil {
		return now, output, nil
	}
	var detail string
	if health := now.State.Health; errors.Is(err, errOverdue) && now.health() == string(container.Starting) && len(health.Log) == 0 {
		err = fmt.Errorf("%w: its health check never ran; Podman needs systemd to run one", err)
	} else if want.showLogs && health != nil && len(health.Log) > 0 && health.FailingStreak > 0 {
		detail = "health check: " + strings.TrimSpace(health.Log[len(health.Log)-1].Output) + "\n"
	}
	if want.showLogs {
		logs, _ := containerLogs(ctx, api, now, LogRange{Tail: failureLines}, failureLogBytes) // the failure matters more than its context
		err = withLogs(err, detail+logs)
	}
	return now, "", err
}

func withLogs(err error, logs string) error {
	return &step.DetailedError{Err: err, Detail: err.Error() + "\n" + safetext.WithoutColour(logs)}
}

// judgeHealth returns neither a verdict nor an error while it is too soon to say.
func judgeHealth(started, now replica, hasSettled bool) (verdict string, err error) {
	state, policy := now.State, now.HostConfig.RestartPolicy
	switch {
	case now.state() == stateRemoved:
		return "", fmt.Errorf("%w: it has ended, and was removed", ErrUnhealthy)
	case state.Paused:
		return "", ErrPaused
	case state.OOMKilled && (!state.Running || state.Restarting):
		return "", fmt.Errorf("%w: it ran out of memory, exit code %d", ErrUnhealthy, state.ExitCode)
	case !now.isLive() && state.ExitCode == 0 && !policy.IsAlways() && !policy.IsUnlessStopped():
		return "ran to its end, with exit code 0", nil
	case !state.Running || state.Restarting:
		return "", fmt.Errorf("%w: it ended with exit code %d", ErrUnhealthy, state.ExitCode)
	case started.state() != stateUnknown && state.StartedAt != started.State.StartedAt:
		return "", fmt.Errorf("%w: it ended, and was started anew", ErrUnhealthy)
	case now.health() != healthNone && len(state.Health.Log) > 0 && state.Health.Log[len(state.Health.Log)-1].End.Before(timeOf(state.StartedAt)):
		// Podman keeps the verdict on the last run.
	case now.health() == string(container.Healthy):
		return now.health(), nil
	case now.health() == healthNone && hasSettled:
		return "running, with no health check", nil
	// A pause also makes a container unhealthy, until its next check passes.
	case now.health() == string(container.Unhealthy) && len(state.Health.Log) > 0 && state.Health.FailingStreak >= retriesOf(now.Config.Healthcheck):
		return "", fmt.Errorf("%w: its health check failed with exit code %d", ErrUnhealthy, state.Health.Log[len(state.Health.Log)-1].ExitCode)
	}
	return "", nil
}

func retriesOf(check *container.HealthConfig) int {
	if check == nil || check.Retries <= 0 {
		return 3
	}
	return check.Retries
}
