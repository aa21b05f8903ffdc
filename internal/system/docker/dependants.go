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

// tie is how a dependant hangs on one container.
type tie struct {
	on replica
	// shares names the namespace that it joins. Without one, Compose is only told to restart it too.
	shares    string
	isHealthy bool
}

func (r replica) tieTo(parent replica) (t tie, isTied bool) {
	t.on = parent
	for _, mode := range [][2]string{{"IPC", string(r.HostConfig.IpcMode)}, {"processes", string(r.HostConfig.PidMode)}, {"network", string(r.HostConfig.NetworkMode)}} {
		if mode[1] == sharePrefix+parent.ID || mode[1] == sharePrefix+parent.name() {
			t.shares, isTied = mode[0], true
		}
	}
	for entry := range strings.SplitSeq(r.Config.Labels[dependsOnLabel], ",") {
		if parts := strings.Split(entry, ":"); len(parts) > 2 && parts[0] == parent.service() && parts[2] == "true" &&
			isReplica(r.Config.Labels) && r.Config.Labels[projectLabel] == parent.Config.Labels[projectLabel] {
			t.isHealthy, isTied = parts[1] == "service_healthy", true
		}
	}
	return t, isTied
}

// dependants stand after all that they hang on.
type dependants []dependant

// findDependants follows ties from the targets, as far as they go. byLabel adds those that share nothing.
func findDependants(targets, candidates []replica, byLabel bool) (found dependants) {
	seen := each(targets, replica.id)
	var visit func(parent replica)
	visit = func(parent replica) {
		for _, r := range candidates {
			if t, isTied := r.tieTo(parent); isTied && (byLabel || t.shares != "") && !slices.Contains(seen, r.ID) {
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
			if t, isTied := d.tieTo(parent); isTied && (byLabel || t.shares != "") {
				found[i].ties = append(found[i].ties, t)
			}
		}
		found[i].isForeign = !isReplica(d.Config.Labels) || d.Config.Labels[projectLabel] != targets[0].Config.Labels[projectLabel]
		parents = append(parents, d.replica)
	}
	return found
}

// waitFor reports whether Compose would restart a dependant only once this container is healthy.
func (all dependants) waitFor(parent replica) bool {
	return slices.ContainsFunc(all, func(d dependant) bool {
		return d.barred == "" && slices.ContainsFunc(d.ties, func(t tie) bool { return t.isHealthy && t.on.ID == parent.ID })
	})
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
	for len(targets) > 0 {
		candidates, err := containers(ctx, c.api, client.ContainerListOptions{}, func(s container.Summary) bool {
			return c.mayDepend(s) && !slices.Contains(each(targets, replica.id), s.ID)
		})
		if err != nil {
			return nil, err
		}
		found, known := findDependants(targets, candidates, c.Verb == Restart), len(claimed)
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

// follow restarts the dependants of what was renewed, names those that it may not, and returns the services that followed.
func (c *changing) follow(ctx context.Context, all dependants) (followed []string) {
	for _, d := range all {
		ties := slices.DeleteFunc(slices.Clone(d.ties), func(t tie) bool { return !slices.Contains(c.renewed, t.on.ID) })
		if len(ties) == 0 {
			continue
		}
		name, loss := d.service(), "depends on "+ties[0].on.service()
		if d.isForeign {
			name = d.name()
		}
		if i := slices.IndexFunc(ties, func(t tie) bool { return t.shares != "" }); i >= 0 {
			loss = fmt.Sprintf("has lost the %s of %s", ties[i].shares, ties[i].on.service())
		}
		if c.Verb == Stop {
			c.notes.add(name + " " + loss)
			continue
		}
		if barred := c.bar(ctx, d); barred != "" || d.barred != "" {
			c.notes.add(fmt.Sprintf("%s %s, and was not restarted: %s", name, loss, cmp.Or(barred, d.barred)))
			continue
		}
		// Its logs are not shown, since a reader of this operation may have no right to them.
		failures := len(c.failed)
		if c.act(ctx, Restart, d.replica, c.Wait || all.waitFor(d.replica), false); !slices.Contains(followed, name) {
			followed = append(followed, name)
		}
		if len(c.failed) == failures {
			c.notes.add("also restarted its dependant " + name)
		}
	}
	return followed
}
