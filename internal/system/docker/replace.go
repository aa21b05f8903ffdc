package docker

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/step"
	"ops-controller/internal/system/docker/clone"
)

// The way forwards of an update on Compose.

// replaceAll commits the journal once every new container has passed, and none has failed since.
func (u *updating) replaceAll(ctx context.Context) error {
	var started []replica
	for _, r := range u.journal.Replacements {
		next, err := u.replace(ctx, r)
		if err != nil {
			return fmt.Errorf("%s: %w", r.Name, err)
		}
		if r.WasLive {
			started = append(started, next)
		} else {
			u.changes.add(r.Name + " was stopped, and stays so: this version is not tried there until you start it")
		}
	}
	for _, r := range started[:max(len(started)-1, 0)] {
		if _, _, err := awaitHealth(ctx, u.api, r, readiness{mustRun: true}); err != nil {
			return fmt.Errorf("%s: %w", r.name(), err)
		}
	}
	return u.journal.commit()
}

// replace does all that it can while the old container still runs, so that the service is down for little more than a stop and a start.
func (u *updating) replace(ctx context.Context, r *replacement) (next replica, err error) {
	var old replica
	err = step.Run(u.Steps, "create the new "+r.Name, func(step.Step) (_ string, err error) {
		if old, err = mustInspect(ctx, u.api, r.OldID); err != nil {
			return "", err
		}
		successors := map[string]string{}
		for _, other := range u.journal.Replacements {
			successors[other.OldID] = other.NewID
		}
		if r.NewID, err = u.create(ctx, r, r.draftName(), r.New, successors); err != nil {
			return "", err
		}
		u.trials = append(u.trials, u.engine.claimTrial(r.NewID))
		if err = u.journal.save(); err == nil {
			next, err = mustInspect(ctx, u.api, r.NewID)
		}
		if err == nil && r.IsAnotherImage && next.Image != r.New.ID {
			err = errors.New("someone else has moved its tag meanwhile")
		}
		if err == nil {
			_, err = copyFiles(ctx, u.api, old, next, []string{secretsFolder})
		}
		return "", err
	})
	if err != nil {
		return next, err
	}
	err = step.Run(u.Steps, "park the old "+r.Name, func(step.Step) (string, error) { return "", u.park(ctx, r, old, next) })
	if err != nil || !r.WasLive {
		return next, err
	}
	err = step.Run(u.Steps, "start "+r.Name, func(step.Step) (_ string, err error) {
		next, _, err = u.apply(ctx, u.api, Start, next)
		return "", err
	})
	if err != nil {
		return next, err
	}
	return next, step.Run(u.Steps, "wait for "+r.Name, func(step.Step) (output string, err error) {
		// A dependant's logs are not shown, since a reader of this operation may have no right to them.
		next, output, err = awaitHealth(ctx, u.api, next, readiness{settle: u.Rules(r.Service).Settle, mustRun: true, showLogs: u.ShowLogs && r.Service == u.Service})
		return output, err
	})
}

// mustInspect is inspect for a container that must be there.
func mustInspect(ctx context.Context, api *client.Client, id string) (replica, error) {
	r, exists, err := inspect(ctx, api, id)
	if err == nil && !exists {
		err = errors.New("someone else has removed it meanwhile")
	}
	return r, err
}

// create makes a container on all its networks. After an error, it may be there under its name.
func (u *updating) create(ctx context.Context, r *replacement, name string, image imageChoice, successors map[string]string) (string, error) {
	body := r.Spec.Body(clone.Target{Image: image.Name, Labels: map[string]string{imageLabel: image.Label}, IDs: successors})
	id, err := u.engine.postRaw(ctx, u.api, "/containers/create", url.Values{"name": {name}, "platform": {r.Platform}}, body)
	for i := 1; err == nil && i < len(r.Spec.Networks); i++ {
		_, err = u.engine.postRaw(ctx, u.api, "/networks/"+r.Spec.Networks[i].Name+"/connect", nil, r.Spec.Networks[i].ConnectBody(id))
	}
	return id, err
}

// park stops the old container, and gives the new one its name, and the files that the old one has last written.
func (u *updating) park(ctx context.Context, r *replacement, old, next replica) error {
	// Stopped or not, the daemon would start it again with itself.
	if r.RestartPolicy.IsAlways() {
		if err := u.setRestartPolicy(ctx, old.ID, container.RestartPolicy{Name: container.RestartPolicyDisabled}); err != nil {
			return err
		}
	}
	if old.isLive() {
		r.IsStopping = true
		if err := u.journal.save(); err != nil {
			return err
		}
		_, note, err := u.apply(ctx, u.api, Stop, old)
		if u.notes.addAbout("the old "+r.Name, note); err != nil {
			return err
		}
	}
	absent, err := copyFiles(ctx, u.api, old, next, r.KeepFiles)
	for _, path := range absent {
		u.notes.add(fmt.Sprintf("%s has no %s to keep", r.Name, path))
	}
	if err == nil {
		err = u.rename(ctx, old.ID, r.parkedName())
	}
	if err == nil {
		err = u.rename(ctx, next.ID, r.Name)
	}
	return err
}

func (u *updating) setRestartPolicy(ctx context.Context, id string, policy container.RestartPolicy) error {
	_, err := callOn(ctx, u.api.ContainerUpdate, id, client.ContainerUpdateOptions{RestartPolicy: &policy})
	return err
}

func (u *updating) rename(ctx context.Context, id, name string) error {
	_, err := callOn(ctx, u.api.ContainerRename, id, client.ContainerRenameOptions{NewName: name})
	return err
}

func (u *updating) remove(ctx context.Context, id string, withVolumes bool) error {
	if _, err := callOn(ctx, u.api.ContainerRemove, id, client.ContainerRemoveOptions{Force: true, RemoveVolumes: withVolumes}); !errdefs.IsNotFound(err) {
		return err
	}
	return nil
}

// forward keeps the old images under a tag, and removes the old containers, but not their volumes, which are the new ones' now.
func (u *updating) forward(ctx context.Context) (err error) {
	if u.api, err = u.engine.connect(ctx); err != nil {
		return err
	}
	if !u.journal.IsRollback {
		if err := u.eachOldImage(func(old imageChoice, previous string) error { return tagImage(ctx, u.api, old.ID, previous) }); err != nil {
			return err
		}
	}
	for _, r := range slices.Backward(u.journal.Replacements) {
		if err := u.remove(ctx, r.OldID, false); err != nil {
			return err
		}
	}
	return u.releaseOldImages(ctx)
}
