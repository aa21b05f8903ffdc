package docker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/distribution/reference"
	"github.com/moby/moby/api/types/image"
	"github.com/moby/moby/api/types/jsonstream"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/step"
)

const pullSilenceLimit = 15 * time.Minute

// Pull fetches the images of a service's replicas. The containers keep the image they have.
func (c Compose) Pull(ctx context.Context, service string, steps step.Recorder) (Outcome, error) {
	api, replicas, err := c.find(ctx, service, steps)
	if err != nil {
		return Outcome{}, err
	}
	var before, after, notes []string
	var failed failures
	for _, name := range slices.Compact(slices.Sorted(slices.Values(each(replicas, func(r replica) string { return r.Config.Image })))) {
		outcome, err := c.engine.pullImage(ctx, api, name, steps)
		if err != nil {
			failed = append(failed, fmt.Errorf("%s: %w", name, err))
		}
		before, after, notes = append(before, outcome.Before), append(after, outcome.After), append(notes, outcome.Note)
	}
	outcome := Outcome{Before: joinDistinct(before), After: joinDistinct(after), Note: strings.Join(notes, "; ")}
	if isStale(ctx, api, replicas) {
		outcome.Note += "; " + recreateHint(service)
	}
	return outcome, failed.orNil()
}

// localImage returns the zero value for an image that is not there.
func localImage(ctx context.Context, api *client.Client, name string) image.InspectResponse {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	result, _ := api.ImageInspect(ctx, name)
	return result.InspectResponse
}

// pullImage pulls one image as one step, and gives its id before and after.
func (e *Engine) pullImage(ctx context.Context, api *client.Client, name string, steps step.Recorder) (Outcome, error) {
	local := localImage(ctx, api, name)
	outcome := Outcome{Before: local.ID, After: local.ID}
	err := step.Run(steps, "pull "+name, func(progress step.Step) (string, error) {
		named, reason := pullable(name, local)
		if named == nil {
			outcome.Note = "skipped " + name + ": " + reason
			return outcome.Note, nil
		}
		if err := e.download(ctx, api, named, progress); err != nil {
			return "", err
		}
		outcome.After, outcome.Note = localImage(ctx, api, name).ID, name+" is up to date"
		if outcome.After != outcome.Before {
			outcome.Note = "pulled a newer " + name
		}
		return outcome.Note, nil
	})
	return outcome, err
}

// pullable returns the tagged reference to pull, or why there is nothing to pull.
func pullable(name string, local image.InspectResponse) (reference.Named, string) {
	parsed, err := reference.ParseAnyReference(name)
	named, hasName := parsed.(reference.Named)
	if err != nil || !hasName || len(name) >= 12 && strings.HasPrefix(local.ID, "sha256:"+name) {
		return nil, "it is an image id, with no name to pull"
	}
	if _, pinned := named.(reference.Digested); pinned && local.ID != "" {
		return nil, "it is pinned by digest, so it cannot change"
	}
	// Asking Docker Hub for a local name could replace the image with a stranger's.
	builtByCompose := local.Config != nil && local.Config.Labels[projectLabel] != "" && !strings.Contains(name, "/")
	if local.ID != "" && reference.Domain(named) == "docker.io" && (len(local.RepoDigests) == 0 || builtByCompose) {
		return nil, "it was built locally, not pulled from a registry"
	}
	return reference.TagNameOnly(named), "" // with no tag, the daemon would pull them all
}

func (e *Engine) download(ctx context.Context, api *client.Client, named reference.Named, progress step.Step) error {
	login, err := e.registryLogin(named)
	if err != nil {
		return err
	}
	ctx, heard, stop := step.WithSilenceLimit(ctx, pullSilenceLimit)
	defer stop()
	stream, err := api.ImagePull(ctx, named.String(), client.ImagePullOptions{RegistryAuth: login})
	if err == nil {
		defer stream.Close()
		err = followPull(stream, heard, progress)
	}
	if err = daemonError(ctx, err); err != nil && login == "" && strings.Contains(err.Error(), "auth") {
		return fmt.Errorf("%w; run 'docker login %s', and name its config folder in DOCKER_CONFIG", err, reference.Domain(named))
	}
	return err
}

// followPull reads the daemon's progress. A pull can fail in here, after its status was 200.
func followPull(stream io.Reader, heard func(), progress step.Step) error {
	layers := map[string]jsonstream.Progress{}
	finished := false
	for decoder := json.NewDecoder(stream); ; heard() {
		var message struct {
			jsonstream.Message
			PlainError string `json:"error"`
		}
		switch err := decoder.Decode(&message); {
		case errors.Is(err, io.EOF) && finished:
			return nil
		case err != nil:
			return fmt.Errorf("the pull ended before the daemon reported its result: %w", err)
		case message.Error != nil:
			return errors.New(cmp.Or(message.Error.Message, message.PlainError, "the pull failed"))
		case message.PlainError != "":
			return errors.New(message.PlainError)
		case message.Status == "Downloading" && message.Progress != nil:
			layers[message.ID] = *message.Progress
		case message.Status == "Extracting" && message.Progress != nil && message.Progress.Total > 0:
			// A small layer is downloaded before any report of it.
			layers[message.ID] = jsonstream.Progress{Current: message.Progress.Total, Total: message.Progress.Total}
		case message.Status == "Download complete":
			layers[message.ID] = jsonstream.Progress{Current: layers[message.ID].Total, Total: layers[message.ID].Total}
		default:
			finished = finished || strings.HasPrefix(message.Status, "Status:") || strings.HasPrefix(message.Status, "Digest:")
			continue
		}
		var done, total int64
		for _, layer := range layers {
			done, total = done+layer.Current, total+layer.Total
		}
		if total > 0 {
			progress.Progress(done, total)
		}
	}
}
