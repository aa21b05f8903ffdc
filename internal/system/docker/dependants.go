package docker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"
)

// sharePrefix begins a mode that joins another container's namespace.
const sharePrefix = "container:"

// dependant is a running container that a change to another one reaches.
type dependant struct {
	replica
	ties []tie
	// isForeign says that it is no replica of this project.
	isForeign bool
	// barred is why it is left alone, or "".
	barred string
}

// The conditions of depends_on that take a wait.
const (
	conditionHealthy   = "service_healthy"
	conditionCompleted = "service_completed_successfully"
)

// tie is how a dependant hangs on one container.
type tie struct {
	on replica
	// shares names the namespaces that it joins.
	shares []string
	// hasVolumes is volumes_from, and follows is 'restart: true'.
	hasVolumes, follows bool
	condition           string
}

func (t tie) sharesAny() bool    { return t.shares != nil }
func (t tie) feelsRestart() bool { return t.sharesAny() || t.follows }
func (t tie) holdsID() bool      { return t.sharesAny() || t.hasVolumes }

const processes = "processes"

// sharing yields each kind of namespace that the container joins, and whose it is.
func (r replica) sharing(yield func(kind, owner string) bool) {
	for _, mode := range [][2]string{{"network", string(r.HostConfig.NetworkMode)}, {processes, string(r.HostConfig.PidMode)}, {"IPC", string(r.HostConfig.IpcMode)}} {
		if owner, isShared := strings.CutPrefix(mode[1], sharePrefix); isShared && !yield(mode[0], owner) {
			return
		}
	}
}

// requireSharedRunning refuses what Docker does. Podman would start the other container too, whether that is allowed or not.
func requireSharedRunning(ctx context.Context, api *client.Client, r replica) error {
	for kind, id := range r.sharing {
		owner, exists, err := inspect(ctx, api, id)
		if err != nil || exists && !owner.State.Running {
			return cmp.Or(err, fmt.Errorf("it shares the %s of %s, which is not running; start that first", kind, owner.name()))
		}
	}
	return nil
}

// heldIDs names the containers without which this one cannot start.
func (r replica) heldIDs() (ids []string) {
	for _, owner := range r.sharing {
		ids = append(ids, owner)
	}
	for _, entry := range r.HostConfig.VolumesFrom {
		id, _, _ := strings.Cut(entry, ":")
		ids = append(ids, id)
	}
	return ids
}

func (r replica) tieTo(parent replica) (t tie) {
	t.on = parent
	for kind, owner := range r.sharing {
		if owner == parent.ID || owner == parent.name() {
			t.shares = append(t.shares, kind)
		}
	}
	t.hasVolumes = slices.ContainsFunc(r.HostConfig.VolumesFrom, func(entry string) bool { return strings.HasPrefix(entry, parent.ID) })
	for entry := range strings.SplitSeq(r.Config.Labels[dependsOnLabel], ",") {
		if parts := strings.Split(entry, ":"); len(parts) > 2 && parts[0] == parent.service() && parts[2] == "true" &&
			isReplica(r.Config.Labels) && r.Config.Labels[projectLabel] == parent.Config.Labels[projectLabel] {
			if t.follows = true; parts[1] == conditionHealthy || parts[1] == conditionCompleted {
				t.condition = parts[1]
			}
		}
	}
	return t
}

// loss says what a change to the other container does to the dependant.
func (t tie) loss() string {
	switch {
	case t.shares == nil:
		return "depends on " + t.on.service()
	case slices.Contains(t.shares, processes):
		return "has ended with the processes of " + t.on.service()
	}
	return fmt.Sprintf("has lost the %s of %s", strings.Join(t.shares, " and the "), t.on.service())
}

// dependants stand after all that they hang on.
type dependants []dependant

// findDependants follows ties from the targets, as far as they go, if they count.
func findDependants(targets, candidates []replica, counts func(tie) bool) (found dependants) {
	seen := each(targets, replica.id)
	var visit func(parent replica)
	visit = func(parent replica) {
		for _, r := range candidates {
			if counts(r.tieTo(parent)) && !slices.Contains(seen, r.ID) {
				seen = append(seen, r.ID)
				visit(r)
				found = append(found, dependant{replica: r})
			}
		}
	}
	for _, target := range targets {
		visit(target)
	}
	slices.Reverse(found)
	parents := slices.Clone(targets)
	for i, d := range found {
		for _, parent := range parents {
			if t := d.tieTo(parent); counts(t) {
				found[i].ties = append(found[i].ties, t)
			}
		}
		found[i].isForeign = !isReplica(d.Config.Labels) || d.Config.Labels[projectLabel] != targets[0].Config.Labels[projectLabel]
		parents = append(parents, d.replica)
	}
	return found
}

// conditionOn is what Compose would wait for in a container, before it restarts a dependant, or "".
func (all dependants) conditionOn(parent replica) (condition string) {
	for _, d := range all {
		for _, t := range d.ties {
			if d.barred == "" && t.on.ID == parent.ID && condition != conditionCompleted {
				condition = cmp.Or(t.condition, condition)
			}
		}
	}
	return condition
}

// mayDepend spares the inspection of containers that have nothing to do with the project.
func (c Compose) mayDepend(summary container.Summary) bool {
	return summary.Labels[projectLabel] == c.Project() || strings.HasPrefix(summary.HostConfig.NetworkMode, sharePrefix)
}

// claimDependants finds the dependants, and waits until no other action has those that will follow.
func (c *changing) claimDependants(ctx context.Context, targets []replica) (dependants, error) {
	if c.Verb == Start {
		targets = slices.DeleteFunc(slices.Clone(targets), replica.isLive)
	}
	var claimed []string
	counts := tie.sharesAny
	if c.Verb == Restart {
		counts = tie.feelsRestart
	}
	for len(targets) > 0 {
		candidates, err := containers(ctx, c.api, client.ContainerListOptions{}, func(s container.Summary) bool {
			return c.mayDepend(s) && !slices.Contains(each(targets, replica.id), s.ID)
		})
		if err != nil {
			return nil, err
		}
		found, known := findDependants(targets, candidates, counts), len(claimed)
		for i, d := range found {
			if found[i].barred = c.bar(ctx, d); found[i].barred == "" && !slices.Contains(claimed, d.service()) {
				claimed = append(claimed, d.service())
			}
		}
		if len(claimed) == known {
			return found, nil
		}
		// The action that was waited for may have stopped one of them.
		if hasWaited, err := c.Dependants.Claim(ctx, claimed); err != nil || !hasWaited {
			return found, err
		}
	}
	return nil, nil
}

func (c *changing) bar(ctx context.Context, d dependant) string {
	switch {
	case c.Verb == Stop:
		return "a stop takes no dependant with it"
	case errors.Is(c.engine.refuseSelf(ctx, c.api, []string{d.ID}), ErrSelf):
		return "it is the controller itself"
	case d.isForeign:
		return "it is no service of this project"
	case !c.Dependants.May(d.service()):
		return "this token may not restart it"
	case d.State.Paused:
		return "it is paused"
	}
	return ""
}

// follow restarts the dependants of what was renewed, names those that it leaves, and returns the services that it acted on.
func (c *changing) follow(ctx context.Context, all dependants) (followed []string) {
	for _, d := range all {
		loss, obstacle := c.reach(d)
		name := d.service()
		if d.isForeign {
			name = d.name()
		}
		switch obstacle = cmp.Or(c.bar(ctx, d), d.barred, obstacle); {
		case loss == "":
		case c.Verb == Stop:
			c.notes.add(name + " " + loss)
		case obstacle != "":
			c.notes.add(fmt.Sprintf("%s %s, and was not restarted: %s", name, loss, obstacle))
		default:
			// Its logs are not shown, since a reader of this operation may have no right to them.
			failures := len(c.failed)
			if c.act(ctx, Restart, d.replica, all.conditionOn(d.replica), false); len(c.failed) == failures {
				c.notes.add("also restarted its dependant " + name)
			}
			if !slices.Contains(followed, name) {
				followed = append(followed, name)
			}
		}
	}
	return followed
}

// reach says what the change has done to a dependant, if anything, and why a restart would only do it harm.
func (c *changing) reach(d dependant) (loss, obstacle string) {
	shares := false
	for _, t := range d.ties {
		renewed, isRenewed := c.renewed[t.on.ID]
		if !isRenewed {
			continue
		}
		if loss == "" || t.shares != nil {
			loss = t.loss()
		}
		if t.shares != nil && !renewed.isRunning {
			return loss, t.on.service() + " is not running"
		}
		if shares = shares || t.shares != nil; renewed.hasFailed {
			obstacle = t.on.service() + " has failed"
		}
	}
	if shares { // it is of no use as it is
		return loss, ""
	}
	return loss, obstacle
}
