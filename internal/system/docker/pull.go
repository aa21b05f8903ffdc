package docker

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"slices"

	"github.com/moby/moby/client"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"

	"ops-controller/internal/base/step"
)

// wantedImage is an image as a service uses it.
type wantedImage struct {
	name, project string
	// running is the image that the service has now, and platform the one that it runs. Either may be unknown.
	running  localImage
	platform ocispec.Platform
}

// Pull fetches the images of a service's replicas. The containers keep the image they have.
func (c Compose) Pull(ctx context.Context, pull Pull) (Outcome, error) {
	api, found, err := c.find(ctx, pull.Service, pull.Steps)
	if err != nil {
		return Outcome{}, err
	}
	return c.pull(ctx, api, found, pull, recreateHint(pull.Service))
}

// pull adds hint to the note if the replicas are stale afterwards.
func (c Compose) pull(ctx context.Context, api *client.Client, found composeService, pull Pull, hint string) (Outcome, error) {
	var names, before, after []string
	var told notes
	var failed failures
	for _, r := range found.replicas {
		if failed.add("cannot inspect "+r.name(), r.unreadable); r.unreadable != nil || slices.Contains(names, r.Config.Image) {
			continue
		}
		wanted := wantedImage{name: r.Config.Image, project: c.Project()}
		var outcome Outcome
		var err error
		if wanted.running, wanted.platform, err = imageOf(ctx, api, r); err == nil {
			outcome, err = c.engine.pullImage(ctx, api, wanted, pull)
		}
		failed.add(wanted.name, err)
		told.add(outcome.Note)
		names, before, after = append(names, wanted.name), append(before, outcome.Before), append(after, outcome.After)
	}
	if stale, _ := isStale(ctx, api, found.replicas); stale { // which fails only as the pull has
		told.add(hint)
	}
	return Outcome{Before: joinDistinct(before), After: joinDistinct(after), Note: told.String()}, failed.orNil()
}

// pullImage pulls one image as one step, and gives its id before and after.
func (e *Engine) pullImage(ctx context.Context, api *client.Client, wanted wantedImage, pull Pull) (outcome Outcome, err error) {
	err = step.Run(pull.Steps, "pull "+wanted.name, func(progress step.Step) (string, error) {
		before, err := inspectImage(ctx, api, wanted.name)
		if outcome = (Outcome{Before: before.ID, After: before.ID}); err != nil {
			return "", err
		}
		named, reason := pullable(wanted.name, before)
		if named != nil && !pull.Force && e.wouldReplaceBuild(ctx, api, named, before, wanted) {
			reason = reasonLocal
		}
		if reason != "" {
			outcome.Note = "skipped " + wanted.name + ": " + reason
			return outcome.Note, nil
		}
		if wanted.platform.Architecture == "" {
			wanted.platform = before.platform()
		}
		after, err := e.download(ctx, api, named, wanted.platform, progress)
		// Asked for a platform that a lone manifest does not have, the daemon moves the tag all the same.
		if after.ID != "" && after.ID != before.ID && after.contentFor(wanted.platform) == "" {
			err = fmt.Errorf("the registry has it for %s only, and the service runs %s", platformName(after.platform()), platformName(wanted.platform))
			if earlier := cmp.Or(before.ID, wanted.running.ID); earlier != "" {
				if _, tagErr := call(ctx, api.ImageTag, client.ImageTagOptions{Source: earlier, Target: named.String()}); tagErr == nil {
					return "", fmt.Errorf("%w, so the tag was moved back", err)
				}
			}
		}
		if outcome.After = after.ID; err != nil {
			outcome.After = cmp.Or(after.ID, stateUnknown)
			return "", err
		}
		if outcome.Note = wanted.name + " is up to date"; after.contentFor(wanted.platform) != before.contentFor(wanted.platform) {
			outcome.Note = "pulled a newer " + wanted.name
		}
		return outcome.Note, nil
	})
	return outcome, err
}

func platformName(p ocispec.Platform) string { return path.Join(p.OS, p.Architecture, p.Variant) }
