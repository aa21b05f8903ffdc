package docker

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/moby/moby/api/types/events"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/step"
)

const (
	stateUnknown = "unknown"
	stateRemoved = "removed"
	// The exit codes after SIGKILL and SIGTERM.
	killedCode, terminatedCode = 137, 143
)

// changing is one Change on its way.
type changing struct {
	Compose
	Change
	api    *client.Client
	notes  notes
	failed failures
	// renewed has, by id, the containers that got a new process or lost theirs, or may have.
	renewed map[string]renewal
}

// renewal is how a container came out of a change.
type renewal struct {
	isRunning, hasFailed bool
}

// Change starts, stops or restarts every replica, one after the other, and then the dependants. It reports each failure.
func (c Compose) Change(ctx context.Context, change Change) (Outcome, error) {
	api, found, err := c.find(ctx, change.Service, change.Steps)
	if err != nil {
		return Outcome{}, err
	}
	targets := found.replicas
	if change.Verb == Stop {
		targets = slices.Concat(targets, slices.DeleteFunc(slices.Clone(found.leftovers), func(r replica) bool { return !r.isLive() }))
	}
	outcome := Outcome{Before: joinDistinct(each(targets, replica.state))}
	if change.Verb != Start {
		if err := c.engine.refuseSelf(ctx, api, each(targets, replica.id)); err != nil {
			return outcome, err
		}
	}
	run := &changing{Compose: c, Change: change, api: api, renewed: map[string]renewal{}}
	run.notes.add(found.warning())
	dependants, err := run.claimDependants(ctx, targets)
	if err != nil {
		return outcome, err
	}
	var states []string
	for _, r := range targets {
		states = append(states, run.act(ctx, change.Verb, r, dependants.conditionOn(r), change.ShowLogs))
	}
	outcome.After, outcome.Dependants = joinDistinct(states), run.follow(ctx, dependants)
	if len(run.failed) == 0 && change.Verb != Stop {
		stale, _ := isStale(ctx, api, targets) // the list of services says why it cannot be told
		if stale {
			run.notes.add("still on the old image (stale): " + recreateHint(change.Service))
		}
	}
	outcome.Note = run.notes.String()
	return outcome, run.failed.orNil()
}

// act does a verb to one container, waits for what its dependants need of it, and returns its state afterwards.
func (c *changing) act(ctx context.Context, verb Verb, r replica, condition string, showLogs bool) (state string) {
	var after replica
	var note string
	err := step.Run(c.Steps, string(verb)+" "+r.name(), func(step.Step) (_ string, err error) {
		after, note, err = c.apply(ctx, c.api, verb, r)
		return note, err
	})
	if err == nil && (c.Wait || condition != "") && verb != Stop {
		err = step.Run(c.Steps, "wait for "+r.name(), func(step.Step) (output string, err error) {
			after, output, err = awaitHealth(ctx, c.api, after, readiness{settle: steadyTime, mustEnd: condition == conditionCompleted, showLogs: showLogs})
			return output, err
		})
	}
	if after.State.StartedAt != r.State.StartedAt || after.isLive() != r.isLive() {
		c.renewed[r.ID] = renewal{isRunning: after.state() == running, hasFailed: err != nil}
	}
	if c.notes.addAbout(r.name(), note); err == nil && verb != Stop {
		c.notes.addAbout(r.name(), unsteadiness(r, after))
	}
	c.failed.add(r.name(), err)
	return after.state()
}

// graceOf is in seconds. Below zero, Docker waits for ever.
func (c Compose) graceOf(r replica) int {
	// Podman shows a grace that was not set as 0.
	if own := r.Config.StopTimeout; own != nil && (*own != 0 || !r.isPodmans) {
		return *own
	}
	return int(math.Ceil(c.stopTimeout.Seconds()))
}

// apply asks for a verb, and holds the daemon's answer to the state afterwards. note tells what it cost.
func (c Compose) apply(ctx context.Context, api *client.Client, verb Verb, r replica) (after replica, note string, err error) {
	switch {
	case r.unreadable != nil:
		return r, "", fmt.Errorf("cannot inspect it, so it was left alone: %w", r.unreadable)
	case verb == Start && r.State.Paused:
		return r, "", ErrPaused
	case verb != Stop && r.isPodmans:
		if err := requireSharedRunning(ctx, api, r); err != nil {
			return r, "", err
		}
	}
	// The grace is always sent, since Podman gives none otherwise.
	seconds, began := c.graceOf(r), time.Now()
	grace, limit := time.Duration(seconds)*time.Second, time.Duration(0)
	if grace >= 0 {
		limit = grace + 2*callTimeout
	}
	err = ask(ctx, limit, func(ctx context.Context) (err error) {
		switch verb {
		case Start:
			_, err = api.ContainerStart(ctx, r.ID, client.ContainerStartOptions{})
		case Stop:
			_, err = api.ContainerStop(ctx, r.ID, client.ContainerStopOptions{Timeout: &seconds})
		default:
			_, err = api.ContainerRestart(ctx, r.ID, client.ContainerRestartOptions{Timeout: &seconds})
		}
		return err
	})
	took := time.Since(began)
	after, readErr := reread(ctx, api, r)
	switch {
	case err != nil:
		return after, "", err
	case readErr != nil:
		return after, "", fmt.Errorf("the daemon reported a %s, but it cannot be inspected, so the outcome is unknown: %w", verb, readErr)
	case verb == Stop && after.isLive():
		return after, "", errors.New("the daemon reported a stop, but it is " + after.state())
	case verb != Stop && after.State.StartedAt == r.State.StartedAt && (verb == Restart || !after.isLive()):
		return after, "", fmt.Errorf("the daemon reported a %s, but it has not been started, and is %s", verb, after.state())
	case verb != Start && r.State.Running && !r.State.Restarting && grace >= 0 && took >= grace && wasKilled(ctx, api, after, took-grace):
		return after, fmt.Sprintf("was killed after %s, as it did not stop by itself", grace), nil
	}
	return after, "", nil
}

// reread returns a container as it is now, in a state of ours if it is gone or cannot be read.
func reread(ctx context.Context, api *client.Client, r replica) (replica, error) {
	now, exists, err := inspect(ctx, api, r.ID)
	if err != nil && ctx.Err() == nil { // much hangs on this one answer
		time.Sleep(pollInterval)
		now, exists, err = inspect(ctx, api, r.ID)
	}
	if err != nil {
		return r.inState(stateUnknown), err
	}
	if !exists {
		return r.inState(stateRemoved), nil
	}
	return now, nil
}

// wasKilled judges a stop or a restart that lasted for its whole grace, and for overtime more.
func wasKilled(ctx context.Context, api *client.Client, after replica, overtime time.Duration) bool {
	ended, started := timeOf(after.State.FinishedAt), timeOf(after.State.StartedAt)
	if !started.After(ended) {
		return after.state() == stateRemoved || after.State.ExitCode == killedCode && !after.State.OOMKilled
	}
	// A start clears the exit code, but the event still has it.
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	past := api.Events(ctx, client.EventsListOptions{
		Since: ended.Add(-time.Second).Format(time.RFC3339Nano), Until: started.Format(time.RFC3339Nano), Filters: client.Filters{}.Add("container", after.ID),
	})
	for code := ""; ; {
		select {
		case event := <-past.Messages:
			if event.Action == events.ActionDie {
				code = event.Actor.Attributes["exitCode"]
			}
		case err := <-past.Err:
			if code == "" && err != nil { // a proxy refuses events, or they are gone
				return overtime >= started.Sub(ended)
			}
			return code == fmt.Sprint(killedCode)
		}
	}
}

// unsteadiness says why a container that was started is not simply running.
func unsteadiness(before, after replica) string {
	const young = 10 * time.Second // until which Docker's back-off grows
	isLooping := after.RestartCount > 0 && (before.State.Restarting || after.RestartCount != before.RestartCount || time.Since(timeOf(after.State.StartedAt)) < young)
	switch {
	case after.State.Restarting:
		return fmt.Sprintf("is restarting again and again; it last ended with exit code %d", after.State.ExitCode)
	case after.State.Running && isLooping:
		return fmt.Sprintf("is restarting again and again; Docker has started it anew %d times", after.RestartCount)
	case after.state() == "exited" || after.state() == "stopped":
		return fmt.Sprintf("has ended with exit code %d", after.State.ExitCode)
	case after.state() == stateRemoved:
		return "has ended, and was removed"
	}
	return ""
}
