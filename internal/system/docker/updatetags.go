package docker

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/client"
)

// previousTag keeps an image from 'docker image prune', and is all that a rollback needs to know. It holds for one image name alone.
func previousTag(project, service, image string) string {
	const mostBytes = 100
	tag := project + "." + service
	return fmt.Sprintf("localhost/ops-controller/previous:%s.%.4x", tag[:min(len(tag), mostBytes)], sha256.Sum256([]byte(tag+" "+image)))
}

// tagImage passes over an image that is gone.
func tagImage(ctx context.Context, api *client.Client, id, tag string) error {
	if _, err := call(ctx, api.ImageTag, client.ImageTagOptions{Source: id, Target: tag}); !errdefs.IsNotFound(err) {
		return err
	}
	return nil
}

func moveTagBack(ctx context.Context, api *client.Client, j *Journal) error {
	if j.TagWas == "" {
		return nil
	}
	return tagImage(ctx, api, j.TagWas, j.Tag)
}

// eachOldImage visits each image that a service is to leave, with the tag that a rollback would look for.
func (u *updating) eachOldImage(visit func(old imageChoice, previous string) error) error {
	isSeen := map[string]bool{}
	for _, r := range u.journal.Replacements {
		if r.IsAnotherImage && !isSeen[r.Service] {
			if err := visit(r.Old, previousTag(u.journal.Project, r.Service, r.Old.Name)); err != nil {
				return err
			}
			isSeen[r.Service] = true
		}
	}
	return nil
}

const heldSuffix = ".held"

// holdOldImages keeps the way back from a 'docker system prune', which takes a parked container and then its image.
func (u *updating) holdOldImages(ctx context.Context) error {
	return u.eachOldImage(func(old imageChoice, previous string) error { return tagImage(ctx, u.api, old.ID, previous+heldSuffix) })
}

func (u *updating) releaseOldImages(ctx context.Context) error {
	return u.eachOldImage(func(_ imageChoice, previous string) error {
		// It stays if it is the last name of an image that another container uses.
		if _, err := callOn(ctx, u.api.ImageRemove, previous+heldSuffix, client.ImageRemoveOptions{}); !errdefs.IsNotFound(err) && !errdefs.IsConflict(err) {
			return err
		}
		return nil
	})
}
