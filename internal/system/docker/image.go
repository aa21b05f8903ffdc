package docker

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"slices"

	"github.com/containerd/errdefs"
	"github.com/distribution/reference"
	"github.com/moby/moby/api/types/image"
	"github.com/moby/moby/client"
	"github.com/moby/moby/client/pkg/versions"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"
	"github.com/tidwall/gjson"
)

const staleUnknown = "cannot tell whether a newer image was pulled"

// localImage is an image that the daemon has. Its ID is "" if there is none.
type localImage struct {
	image.InspectResponse
	isPodmans bool
	// rawConfig is Config, with the members that the client does not know.
	rawConfig json.RawMessage
}

func inspectImage(ctx context.Context, api *client.Client, name string) (found localImage, err error) {
	err = ask(ctx, callTimeout, func(ctx context.Context) error {
		var raw bytes.Buffer
		result, err := api.ImageInspect(ctx, name, client.ImageInspectWithRawResponse(&raw), client.ImageInspectWithManifests(versions.GreaterThanOrEqualTo(api.ClientVersion(), "1.48")))
		found = localImage{result.InspectResponse, exchangeOf(ctx).isPodmans, []byte(cmp.Or(gjson.GetBytes(raw.Bytes(), "Config").Raw, "{}"))}
		return err
	})
	if errdefs.IsNotFound(err) {
		return localImage{}, nil
	}
	return found, err
}

// platform is the image's own, or with several, the one that the daemon would run.
func (i localImage) platform() ocispec.Platform {
	return ocispec.Platform{OS: i.Os, Architecture: i.Architecture, Variant: i.Variant}
}

// isSamePlatform lets a variant that is left out stand for any.
func isSamePlatform(a, b ocispec.Platform) bool {
	return a.OS == b.OS && a.Architecture == b.Architecture && (a.Variant == b.Variant || a.Variant == "" || b.Variant == "")
}

// contentFor names what runs on a platform, as Compose does, or is "" if the image has nothing for it.
// In the containerd store, an image's id also covers its attestations and other platforms, and so changes with those.
func (i localImage) contentFor(platform ocispec.Platform) string {
	for _, m := range i.Manifests {
		own := i.platform()
		if m.ImageData != nil {
			own = m.ImageData.Platform
		}
		if m.Kind == image.ManifestKindImage && m.Available && isSamePlatform(own, platform) {
			return m.ID
		}
	}
	if platform.Architecture != "" && i.Architecture != "" && !isSamePlatform(i.platform(), platform) {
		return ""
	}
	return i.ID
}

// digestsIn returns the digests under which the image is known in a repository.
func (i localImage) digestsIn(repository reference.Named) (digests []string) {
	for _, text := range i.RepoDigests {
		parsed, _ := reference.ParseNormalizedNamed(text)
		if pinned, ok := parsed.(reference.Canonical); ok && pinned.Name() == repository.Name() {
			digests = append(digests, pinned.Digest().String())
		}
	}
	return digests
}

// imageOf returns the image that a container was made from, and the platform that it runs. Either may be unknown.
func imageOf(ctx context.Context, api *client.Client, r replica) (localImage, ocispec.Platform, error) {
	own, err := inspectImage(ctx, api, r.Image)
	if manifest := r.ImageManifestDescriptor; manifest != nil && manifest.Platform != nil {
		return own, *manifest.Platform, err
	}
	return own, own.platform(), err
}

// isStale reports whether Compose would recreate a replica for its image's sake.
func isStale(ctx context.Context, api *client.Client, replicas []replica) (bool, error) {
	for _, r := range replicas {
		if _, stale, err := newerImage(ctx, api, r); stale || err != nil {
			return stale, err
		}
	}
	return false, nil
}

// newerImage returns what a container's tag names now, and whether that is other content for the same platform.
func newerImage(ctx context.Context, api *client.Client, r replica) (tagged localImage, isNewer bool, err error) {
	if tagged, err = inspectImage(ctx, api, r.Config.Image); err != nil || tagged.ID == "" || tagged.ID == r.Image {
		return tagged, false, err
	}
	own, platform, err := imageOf(ctx, api, r)
	same := []string{"", own.contentFor(platform), r.Config.Labels[imageLabel]}
	if manifest := r.ImageManifestDescriptor; manifest != nil {
		same = append(same, manifest.Digest.String())
	}
	return tagged, err == nil && !slices.Contains(same, tagged.contentFor(platform)), err
}

func recreateHint(service string) string {
	return "update it, or run 'docker compose up -d " + service + "', to use the one that was pulled"
}
