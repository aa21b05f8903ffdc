package docker

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/step"
)

const (
	pollInterval = 200 * time.Millisecond
	// steadyTime is how long a container with no health check must stay up to count as well.
	steadyTime   = time.Second
	failureLines = 20
)

// poll calls check until it is done or fails, or the limit has passed.
func poll(ctx context.Context, limit time.Duration, check func(waited time.Duration) (done bool, err error)) error {
	for started := time.Now(); ; {
		if done, err := check(time.Since(started)); done || err != nil {
			return err
		}
		if time.Since(started) > limit {
			return fmt.Errorf("%w within %s", ErrUnhealthy, limit)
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
	return check.StartPeriod + attempt*time.Duration(cmp.Or(check.Retries, 3)+1) + callTimeout
}

func awaitHealth(ctx context.Context, api *client.Client, r replica, showLogs bool) (string, error) {
	var lastCheck string
	err := poll(ctx, healthLimit(r.Config.Healthcheck), func(waited time.Duration) (bool, error) {
		now, exists, err := inspect(ctx, api, r.ID)
		if !exists {
			return false, cmp.Or(err, ErrNoContainer)
		}
		switch r = now; {
		case r.State.OOMKilled && !r.State.Running:
			return false, fmt.Errorf("%w: it ran out of memory, exit code %d", ErrUnhealthy, r.State.ExitCode)
		case !r.State.Running || r.State.Restarting:
			return false, fmt.Errorf("%w: it ended with exit code %d", ErrUnhealthy, r.State.ExitCode)
		case r.health() == string(container.Unhealthy) && len(r.State.Health.Log) > 0:
			last := r.State.Health.Log[len(r.State.Health.Log)-1]
			lastCheck = "health check: " + strings.TrimSpace(last.Output) + "\n"
			return false, fmt.Errorf("%w: its health check failed with exit code %d", ErrUnhealthy, last.ExitCode)
		}
		return r.health() == string(container.Healthy) || r.health() == healthNone && waited >= steadyTime, nil
	})
	switch {
	case err == nil && r.health() == healthNone:
		return "running, with no health check", nil
	case err == nil:
		return r.health(), nil
	case !showLogs:
		return "", err
	}
	logs, _ := containerLogs(ctx, api, r, failureLines, failureLogBytes) // the failure matters more than its context
	return "", &step.DetailedError{Err: err, Detail: err.Error() + "\n" + lastCheck + logs}
}
