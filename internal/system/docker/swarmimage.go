package docker

import (
	"context"
	"slices"
	"strings"

	"github.com/moby/moby/api/types/swarm"
	"github.com/moby/moby/client"
)

// source is the reference that the service follows. Swarm adds a digest to any, so only the stack file's own tells one
// that the user pinned. But 'service update --image' leaves that label behind.
func (s stackService) source() string {
	_, digest, isPinned := strings.Cut(s.image(), "@")
	hasTag := strings.LastIndex(s.tag(), ":") > strings.LastIndex(s.tag(), "/")
	if isPinned && (!hasTag || strings.HasSuffix(s.Spec.Labels["com.docker.stack.image"], "@"+digest)) {
		return s.image()
	}
	return s.tag()
}

// isPinnedToOlder reports whether the service's tag, on this node, is a later image than its digest.
// Nodes pull by digest, so the tag can as well be an earlier one.
func isPinnedToOlder(ctx context.Context, api *client.Client, service stackService) (bool, error) {
	_, digest, isPinned := strings.Cut(service.image(), "@")
	if !isPinned || service.source() == service.image() {
		return false, nil
	}
	tagged, err := inspectImage(ctx, api, service.tag())
	if err != nil || len(tagged.RepoDigests) == 0 || slices.ContainsFunc(tagged.RepoDigests, func(name string) bool { return strings.HasSuffix(name, digest) }) {
		return false, err
	}
	pinned, err := inspectImage(ctx, api, service.image())
	if pinned.ID != "" {
		return tagged.contentFor(pinned.platform()) != pinned.contentFor(pinned.platform()) && !timeOf(tagged.Created).Before(timeOf(pinned.Created)), nil
	}
	// It runs on other nodes only. An image that was made after it began to is a later one.
	return err == nil && slices.ContainsFunc(service.tasks, func(task swarm.Task) bool { return isWanted(task) && timeOf(tagged.Created).After(task.CreatedAt) }), err
}

// Pull fetches the service's tag to this node. The service keeps the image it has.
func (s Swarm) Pull(ctx context.Context, pull Pull) (Outcome, error) {
	api, service, err := s.find(ctx, pull.Service, pull.Steps)
	if err != nil {
		return Outcome{}, err
	}
	// Swarm has found the tag in its registry, or it would have no digest.
	pull.Force = pull.Force || service.image() != service.tag()
	outcome, err := s.engine.pullImage(ctx, api, wantedImage{name: service.source(), project: s.Project()}, pull)
	if stale, _ := isPinnedToOlder(ctx, api, service); err == nil && stale { // which fails only as the pull has
		outcome.Note += "; run 'docker stack deploy' to use the one that was pulled"
	}
	return outcome, err
}
