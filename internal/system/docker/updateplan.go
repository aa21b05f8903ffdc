package docker

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"
	"github.com/moby/moby/client/pkg/versions"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/step"
	"ops-controller/internal/system/docker/clone"
)

// updating is one Update of a Compose service on its way.
type updating struct {
	Compose
	Update
	api     *client.Client
	journal *Journal
	notes   notes
	// changes are notes that hold only if the new version is kept.
	changes notes
	// trials end the claims on the new containers.
	trials []func()
	// holders are the containers that hold the id of a replica, or of another such container.
	holders dependants
}

// Update replaces a service's containers one by one, and goes back if one of them does not pass.
func (c Compose) Update(ctx context.Context, update Update) (Outcome, error) {
	api, found, err := c.find(ctx, update.Service, update.Steps)
	if err != nil {
		return Outcome{}, err
	}
	u := &updating{Compose: c, Update: update, api: api, journal: update.Journals.begin(update, c.Project())}
	j := u.journal
	j.Before, j.Tag = joinDistinct(each(found.replicas, func(r replica) string { return r.Image })), found.replicas[0].Config.Image
	following := &changing{Compose: c, Change: Change{Verb: Restart, Dependants: update.Followers, Steps: update.Steps}, api: api, renewed: map[string]renewal{}}
	var followers dependants
	err = step.Run(update.Steps, "check "+update.Service, func(step.Step) (_ string, err error) {
		if err = u.check(ctx, found); err == nil {
			followers, err = following.claimDependants(ctx, found.replicas)
		}
		return "", err
	})
	if err != nil {
		return j.outcome(nil), err
	}
	for _, d := range followers {
		if d.barred == "" {
			j.FollowerIDs = append(j.FollowerIDs, d.ID)
		}
	}
	if err = u.chooseImage(ctx, found); err == nil {
		err = u.plan(ctx, found.replicas)
	}
	if err == ErrUnchanged { //nolint:errorlint // it is never wrapped
		return j.outcome(u.notes), cmp.Or(j.remove(), err)
	}
	if err == nil {
		err = u.replaceAll(ctx)
	}
	err = c.engine.end(ctx, j, u, err, &u.notes, update.Steps)
	for _, end := range u.trials {
		end()
	}
	if err == nil {
		u.notes = append(u.changes, u.notes...)
	}
	if err != ErrLeftToNextStart { //nolint:errorlint // it is never wrapped
		err = u.restartFollowers(ctx, following, followers, err)
	}
	return j.outcome(u.notes), err
}

// Resume ends an update that an earlier process, or a daemon that was away, left open.
func (c Compose) Resume(ctx context.Context, j *Journal, steps step.Recorder) (Outcome, error) {
	u := &updating{Compose: c, Update: Update{Pull: Pull{Steps: steps}}, journal: j}
	err := c.engine.end(ctx, j, u, errCutShort, &u.notes, steps)
	if u.api != nil && ctx.Err() == nil && slices.ContainsFunc(j.Replacements, func(r *replacement) bool { return r.IsStopping }) {
		following := &changing{Compose: c, Change: Change{Steps: steps}, api: u.api, renewed: map[string]renewal{}}
		for _, id := range j.FollowerIDs {
			if r, _, _ := inspect(ctx, u.api, id); r.ID != "" && r.isLive() && !slices.Contains(j.Services(), r.service()) {
				following.act(ctx, Restart, r, "", false)
			}
		}
		u.notes.add(following.failed.Error())
	}
	return j.outcome(u.notes), err
}

// check refuses what cannot be done safely, before anything is fetched.
func (u *updating) check(ctx context.Context, found composeService) error {
	if found.leftovers != nil {
		return problem.New(problem.Conflict, "%s first", found.warning())
	}
	for claimed := []string{}; ; {
		all, err := containers(ctx, u.api, client.ContainerListOptions{All: true}, func(s container.Summary) bool {
			// What 'compose run' has left is of no use to anyone.
			return u.mayDepend(s) && (s.State == running || isReplica(s.Labels))
		})
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(all, func(r replica) bool { return r.unreadable != nil }); i >= 0 {
			return fmt.Errorf("cannot inspect %s, which may depend on it: %w", all[i].name(), all[i].unreadable)
		}
		u.holders = findDependants(found.replicas, all, tie.holdsID)
		affected := slices.Clone(found.replicas)
		for _, d := range u.holders {
			affected = append(affected, d.replica)
		}
		if err := cmp.Or(refuseLinked(affected, all), u.refuse(ctx, affected), u.Journals.refusePending(each(affected, replica.service)...)); err != nil {
			return err
		}
		services := slices.DeleteFunc(each(affected, replica.service), func(service string) bool { return service == u.Service || slices.Contains(claimed, service) })
		claimed = append(claimed, services...)
		if hasWaited, err := u.Holders.Claim(ctx, services); err != nil || !hasWaited {
			return err
		}
	}
}

// refuseLinked protects a container with a link on the default bridge, which would go on naming the one that is removed.
func refuseLinked(affected, all []replica) error {
	for _, other := range all {
		for _, link := range other.HostConfig.Links {
			if target, _, _ := strings.Cut(link, ":"); slices.ContainsFunc(affected, func(r replica) bool { return r.Name == target }) {
				return fmt.Errorf("an update %w to %s, as %s has a legacy link to it, and could not start again; put both on a network", ErrUnsupported, target[1:], other.name())
			}
		}
	}
	return nil
}

func (u *updating) refuse(ctx context.Context, affected []replica) error {
	if err := u.engine.refuseSelf(ctx, u.api, each(affected, replica.id)); err != nil {
		return err
	}
	for _, r := range affected {
		switch {
		case r.unreadable != nil:
			return fmt.Errorf("cannot inspect %s: %w", r.name(), r.unreadable)
		case r.HostConfig.AutoRemove:
			return fmt.Errorf("an update %w to %s, which is removed as it stops, with its anonymous volumes; use Compose", ErrUnsupported, r.name())
		case r.State.Paused:
			return fmt.Errorf("%s: %w", r.name(), ErrPaused)
		case !isReplica(r.Config.Labels) || r.Config.Labels[projectLabel] != u.Project():
			return problem.New(problem.NotAllowed, "Container %s would have to be recreated with %s, but is no service of this project; stop it first", r.name(), u.Service)
		case r.service() != u.Service && !u.Holders.May(r.service()):
			return problem.New(problem.NotAllowed, "Service %s would have to be recreated with %s, but is not in allowlist for update", r.service(), u.Service)
		}
	}
	return nil
}

// chooseImage makes the service's tag name the image that it is to run.
func (u *updating) chooseImage(ctx context.Context, found composeService) error {
	j := u.journal
	tagged, err := inspectImage(ctx, u.api, j.Tag)
	if err != nil {
		return err
	}
	if named, _ := pullable(j.Tag, tagged); named != nil {
		j.TagWas = tagged.ID
	}
	if err := j.save(); err != nil || u.SkipsPull && !u.IsRollback {
		return err
	}
	if !u.IsRollback {
		pulled, err := u.pull(ctx, u.api, found, u.Update.Pull, "")
		if strings.HasPrefix(pulled.Note, "skipped") {
			u.notes.add(pulled.Note)
		}
		return err
	}
	previous, err := inspectImage(ctx, u.api, previousTag(u.Project(), u.Service, j.Tag))
	if err == nil && (previous.ID == "" || previous.ID == j.Before) {
		return noEarlierImage(u.Service)
	}
	if err == nil {
		_, err = call(ctx, u.api.ImageTag, client.ImageTagOptions{Source: previous.ID, Target: j.Tag})
	}
	return err
}

func noEarlierImage(service string) error {
	return problem.New(problem.Conflict, "Service %s has no earlier image to go back to: no update of it has succeeded, it was rolled back already, or that image was removed", service)
}

// plan journals each replica that has other content than its tag, with those that hold its id right behind it.
func (u *updating) plan(ctx context.Context, replicas []replica) error {
	var planned []*replacement
	var holding []replica
	for _, d := range u.holders {
		holding = append(holding, d.replica)
	}
	var stale []replica
	for _, r := range replicas {
		tagged, isNewer, err := newerImage(ctx, u.api, r)
		if err != nil {
			return err
		}
		if isNewer {
			stale, u.journal.After = append(stale, r), tagged.ID
		}
	}
	if stale == nil {
		return ErrUnchanged
	}
	for _, r := range inOrderOfNeed(stale, findDependants(stale, holding, tie.holdsID)) {
		next, err := u.replacementOf(ctx, r)
		if err != nil {
			return fmt.Errorf("%s: %w", r.name(), err)
		}
		planned = append(planned, next)
	}
	// Otherwise the next 'compose up' would install the image that has failed.
	if u.journal.TagWas != "" {
		u.journal.TagWas = stale[0].Image
	}
	u.journal.Replacements = planned
	if err := u.journal.save(); err != nil {
		return err
	}
	return u.holdOldImages(ctx)
}

// inOrderOfNeed puts each dependant right after the last container that it hangs on, so that it is cut off for the shortest time.
func inOrderOfNeed(replicas []replica, holders dependants) (ordered []replica) {
	for _, r := range replicas {
		ordered = append(ordered, r)
		holders = slices.DeleteFunc(holders, func(d dependant) bool {
			isReady := !slices.ContainsFunc(d.ties, func(t tie) bool { return !slices.Contains(each(ordered, replica.id), t.on.ID) })
			if isReady {
				ordered = append(ordered, d.replica)
			}
			return isReady
		})
	}
	return ordered
}

func (u *updating) replacementOf(ctx context.Context, r replica) (*replacement, error) {
	own, platform, err := imageOf(ctx, u.api, r)
	if err != nil || own.ID == "" {
		return nil, cmp.Or(err, fmt.Errorf("an update %w, since its image is gone, and its own settings cannot be told from that one's; use Compose", ErrUnsupported))
	}
	tagged, isNewer, err := newerImage(ctx, u.api, r)
	if err != nil {
		return nil, err
	}
	source := clone.Source{Container: r.raw, ImageConfig: own.rawConfig, HasEndpointMACs: versions.GreaterThanOrEqualTo(u.api.ClientVersion(), "1.44"), IsPodmans: r.isPodmans}
	spec, err := clone.Of(source)
	next := &replacement{
		Service: r.service(), Name: r.name(), OldID: r.ID, FirstID: r.ID, WasLive: r.isLive() || u.IsRollback && r.hasCrashed(), StartedAt: r.State.StartedAt, KeepFiles: u.Rules(r.service()).KeepFiles,
		RestartPolicy: r.HostConfig.RestartPolicy, Spec: spec,
		WasWell: r.state() == running && (r.health() == healthNone || r.health() == string(container.Healthy)), Platform: platformName(platform),
		Old: imageChoice{Name: r.Config.Image, ID: r.Image, Label: r.Config.Labels[imageLabel]}, IsAnotherImage: isNewer,
	}
	if r.isPodmans {
		next.RestartPolicy = container.RestartPolicy{} // which it cannot change, and applies at boot only through a unit of its own
	}
	switch next.New = next.Old; {
	case isNewer:
		// Compose 5 keeps a container whose label has the id, or on a newer engine the digest of the manifest.
		next.New.ID, next.New.Label = tagged.ID, tagged.contentFor(platform)
		if next.Old.Label == r.Image {
			next.New.Label = tagged.ID
		}
		if changed := clone.ChangedDefaults(source, tagged.rawConfig); changed != nil {
			u.changes.add("these had the old image's default, and now have the new one's: " + strings.Join(changed, ", "))
		}
		if r.service() != u.Service {
			u.changes.add(r.service() + " has moved to the image that its tag names too, and stays there if " + u.Service + " is rolled back")
		}
	case tagged.contentFor(platform) == "" || tagged.ID == "":
		next.New.Name = r.Image
	}
	return next, err
}

// restartFollowers does for 'restart: true' what a restart does, however the update has ended.
func (u *updating) restartFollowers(ctx context.Context, following *changing, followers dependants, ending error) error {
	for _, r := range u.journal.Replacements {
		if r.IsStopping {
			following.renewed[r.FirstID] = renewal{isRunning: true}
		}
		followers = slices.DeleteFunc(followers, func(d dependant) bool { return d.ID == r.FirstID })
	}
	following.follow(context.WithoutCancel(ctx), followers)
	u.notes = append(u.notes, following.notes...)
	if ending == nil && following.failed != nil {
		return fmt.Errorf("%s is on the new image, but a dependant has failed: %w", u.Service, following.failed)
	}
	u.notes.add(following.failed.Error())
	return ending
}
