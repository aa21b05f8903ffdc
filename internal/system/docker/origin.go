package docker

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/containerd/errdefs"
	"github.com/distribution/reference"
	"github.com/moby/moby/api/types/image"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/lazy"
)

// Why an image is not pulled.
const (
	reasonID     = "it is an image id, with no name to pull"
	reasonPinned = "it is pinned by digest, so it cannot change"
	reasonLocal  = `it was built locally or loaded, not pulled from that registry; "force" fetches it all the same`
)

// pullable returns the tagged reference to pull, or why nothing could be.
func pullable(name string, local localImage) (reference.Named, string) {
	parsed, err := reference.ParseAnyReference(name)
	named, hasName := parsed.(reference.Named)
	if err != nil || !hasName || len(name) >= 12 && strings.HasPrefix(local.ID, "sha256:"+name) {
		return nil, reasonID
	}
	if _, pinned := named.(reference.Digested); pinned && local.ID != "" {
		return nil, reasonPinned
	}
	return reference.TagNameOnly(named), "" // with no tag, the daemon would pull them all
}

var unknownToRegistry = lazy.Regexp(`(?i)manifest unknown|name unknown|not found|does not exist|insufficient_scope`)

// wouldReplaceBuild judges by the running image if the tag is gone, and with it the digests that show a pull.
func (e *Engine) wouldReplaceBuild(ctx context.Context, api *client.Client, named reference.Named, tagged localImage, wanted wantedImage) bool {
	if tagged.ID != "" {
		return e.looksLocal(ctx, api, named, tagged, wanted.project)
	}
	return wanted.running.ID != "" && reference.Domain(named) == "docker.io" && e.looksLocal(ctx, api, named, wanted.running, wanted.project)
}

// looksLocal reports whether an image did not come from the repository that it is named after.
// A pull would then replace it, perhaps with a stranger's.
func (e *Engine) looksLocal(ctx context.Context, api *client.Client, named reference.Named, local localImage, project string) bool {
	if identity := local.Identity; identity != nil && len(identity.Pull)+len(identity.Build) > 0 {
		return !slices.ContainsFunc(identity.Pull, func(pulled image.PullIdentity) bool {
			repository, err := reference.ParseNormalizedNamed(pulled.Repository)
			return err == nil && repository.Name() == named.Name()
		})
	}
	var builtFor string
	if local.Config != nil {
		builtFor = local.Config.Labels[projectLabel]
	}
	digests := local.digestsIn(named)
	// Compose gives its builds a bare name, and Podman puts its own under localhost.
	if len(digests) == 0 || builtFor != "" && !strings.Contains(reference.FamiliarName(named), "/") || reference.Domain(named) == "localhost" && local.isPodmans {
		return true
	}
	// Docker's classic store has a digest only from a pull or a push. The others make one up for every tag.
	if isContainerds := local.Descriptor != nil || slices.Contains(digests, local.ID); !isContainerds {
		return local.isPodmans && builtFor == project
	}
	login, _ := e.registryLogin(ctx, named) // the pull reports that
	_, err := callOn(ctx, api.DistributionInspect, named.Name()+"@"+digests[0], client.DistributionInspectOptions{EncodedRegistryAuth: login.header})
	if err == nil || errors.Is(err, errRefused) {
		return err != nil && builtFor == project
	}
	// Docker Hub calls a name that it does not know "denied".
	return errdefs.IsNotFound(err) || unknownToRegistry().MatchString(err.Error()) || reference.Domain(named) == "docker.io" && strings.Contains(err.Error(), "denied") || builtFor == project
}
