package docker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/moby/moby/client"

	"ops-controller/internal/base/step"
)

// previousLabel has the images before and after the last update, with a space between them.
const previousLabel = "ops-controller.updated"

// swarmUpdating is one Update of a Swarm service on its way.
type swarmUpdating struct {
	Swarm
	journal *Journal
	notes   notes
}

// Update has Swarm roll the service over to another digest, and roll it back if that fails.
func (s Swarm) Update(ctx context.Context, update Update) (Outcome, error) {
	api, before, err := s.find(ctx, update.Service, update.Steps)
	if err != nil {
		return Outcome{}, err
	}
	u := &swarmUpdating{Swarm: s, journal: update.Journals.begin(update, s.Project())}
	j := u.journal
	if err := step.Run(update.Steps, "check "+update.Service, func(step.Step) (string, error) { return "", u.check(ctx, api, before, update) }); err != nil {
		return j.outcome(nil), err
	}
	options, err := u.choose(ctx, api, before, update)
	if err == ErrUnchanged { //nolint:errorlint // it is never wrapped
		return j.outcome(u.notes), cmp.Or(j.remove(), err)
	}
	if err == nil {
		defer s.engine.claimTrial("/" + update.Service)()
		j.SwarmImage = options.Spec.TaskTemplate.ContainerSpec.Image
		err = j.save()
	}
	if err == nil {
		err = step.Run(update.Steps, "update "+before.Spec.Name, func(step.Step) (string, error) { return "", s.submit(ctx, api, before, options) })
	}
	if err == nil {
		watch := &convergence{before: before, spec: options.Spec, now: before, began: time.Now(), isRollback: options.Rollback != ""}
		err = s.await(ctx, api, update.Service, watch, update.ShowLogs, update.Steps)
		if u.notes = append(u.notes, watch.notes...); before.wanted() == 0 {
			u.notes.add("it was stopped, and stays so: the new version has not been tried")
		}
	}
	if err == nil {
		err = j.commit()
	}
	err = s.engine.end(ctx, j, u, err, &u.notes, update.Steps)
	return j.outcome(u.notes), err
}

// Resume ends an update that an earlier process, or a daemon that was away, left open.
func (s Swarm) Resume(ctx context.Context, j *Journal, steps step.Recorder) (Outcome, error) {
	u := &swarmUpdating{Swarm: s, journal: j}
	err := s.engine.end(ctx, j, u, errCutShort, &u.notes, steps)
	return j.outcome(u.notes), err
}

func (u *swarmUpdating) check(ctx context.Context, api *client.Client, service stackService, update Update) error {
	if _, err := plan(service, Restart); err != nil {
		return err
	}
	if service.image() == service.tag() {
		return fmt.Errorf("an update %w to a service whose image has no digest, since Swarm could not go back to it; deploy it from a registry", ErrUnsupported)
	}
	running, err := inspectImage(ctx, api, service.image())
	_, digest, _ := strings.Cut(service.image(), "@")
	u.journal.Before, u.journal.Tag = cmp.Or(running.ID, digest), service.tag()
	return cmp.Or(err, u.engine.refuseSelf(ctx, api, service.containerIDs()), update.Journals.refusePending(update.Service))
}

// choose returns the change to send.
func (u *swarmUpdating) choose(ctx context.Context, api *client.Client, service stackService, update Update) (options client.ServiceUpdateOptions, err error) {
	j := u.journal
	var image string
	options.Spec = service.Spec
	options.Spec.Labels = maps.Clone(service.Spec.Labels)
	if update.IsRollback {
		earlier, later, _ := strings.Cut(service.Spec.Labels[previousLabel], " ")
		if image = earlier; later != service.image() {
			return options, noEarlierImage(update.Service)
		}
		delete(options.Spec.Labels, previousLabel)
	} else if image, err = u.newest(ctx, api, service, update); err != nil {
		return options, err
	} else {
		options.Spec.Labels[previousLabel] = service.image() + " " + image
	}
	next, err := inspectImage(ctx, api, image)
	_, digest, _ := strings.Cut(image, "@")
	j.After = cmp.Or(next.ID, digest)
	container := *service.Spec.TaskTemplate.ContainerSpec
	container.Image, options.Spec.TaskTemplate.ContainerSpec = image, &container
	// Swarm's own rollback returns to the last spec, which after a stop or a restart is no longer the one from before the update.
	if last := service.PreviousSpec; update.IsRollback && last != nil && reflect.DeepEqual(last.TaskTemplate, options.Spec.TaskTemplate) && reflect.DeepEqual(last.Mode, options.Spec.Mode) {
		options.Rollback = "previous"
	}
	return options, err
}

// newest returns the tag with the digest that it has now, or ErrUnchanged.
func (u *swarmUpdating) newest(ctx context.Context, api *client.Client, service stackService, update Update) (string, error) {
	tagged, err := inspectImage(ctx, api, service.source())
	named, reason := pullable(service.source(), tagged)
	if err != nil || service.source() == service.image() || named == nil {
		u.notes.add(cmp.Or(reason, reasonPinned))
		return "", cmp.Or(err, ErrUnchanged)
	}
	if strings.HasPrefix(u.journal.Before, "sha256:") && !strings.HasSuffix(service.image(), u.journal.Before) {
		u.journal.TagWas = u.journal.Before
	}
	if !update.SkipsPull {
		update.Force = true // Swarm has found the tag in its registry
		if err := u.journal.save(); err != nil {
			return "", err
		}
		if _, err := u.engine.pullImage(ctx, api, wantedImage{name: service.source()}, update.Pull); err != nil {
			return "", err
		}
		if tagged, err = inspectImage(ctx, api, service.source()); err != nil {
			return "", err
		}
	}
	digests := tagged.digestsIn(named)
	switch _, own, _ := strings.Cut(service.image(), "@"); {
	case tagged.ID == "" || tagged.ID == u.journal.Before || slices.Contains(digests, own):
		return "", ErrUnchanged
	case digests == nil:
		return "", fmt.Errorf("an update %w to an image that other nodes cannot fetch; push it first", ErrUnsupported)
	}
	if isLater, err := isPinnedToOlder(ctx, api, service); update.SkipsPull && !isLater {
		return "", cmp.Or(err, ErrUnchanged)
	}
	return service.tag() + "@" + digests[0], nil
}

func (u *swarmUpdating) forward(context.Context) error { return nil }

func (u *swarmUpdating) byHand() string {
	return fmt.Sprintf("by hand, see 'docker service ps %s_%s', and run 'docker stack deploy' with the image that worked", u.journal.Project, u.journal.Service)
}

// back asks for Swarm's rollback, unless Swarm has begun it by itself, and waits for it.
func (u *swarmUpdating) back(ctx context.Context) error {
	api, service, err := u.read(ctx, u.journal.Service)
	if errors.Is(err, ErrNoContainer) {
		return nil
	}
	if err == nil {
		err = moveTagBack(ctx, api, u.journal)
	}
	if err != nil || u.journal.SwarmImage == "" {
		return err
	}
	watch := &convergence{spec: service.Spec, now: service, began: time.Now(), isRollback: true}
	if service.image() == u.journal.SwarmImage {
		if service.PreviousSpec == nil {
			return finalError{errors.New("Swarm has no earlier spec of it")}
		}
		watch.before, watch.spec = service, *service.PreviousSpec
		if err := u.submit(ctx, api, service, client.ServiceUpdateOptions{Spec: service.Spec, Rollback: "previous"}); err != nil {
			return err
		}
	} else if service.UpdateStatus == nil || !strings.HasPrefix(string(service.UpdateStatus.State), "rollback") {
		return nil // the change never arrived
	}
	if err := u.await(ctx, api, u.journal.Service, watch, false, step.Discard{}); errors.Is(err, ErrUnhealthy) {
		return finalError{err}
	} else if err != nil {
		return err
	}
	return nil
}
