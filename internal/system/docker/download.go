package docker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/distribution/reference"
	"github.com/moby/moby/api/types/jsonstream"
	"github.com/moby/moby/client"
	ocispec "github.com/opencontainers/image-spec/specs-go/v1"

	"ops-controller/internal/base/step"
)

const pullSilenceLimit = 15 * time.Minute

var errPullCutShort = errors.New("the pull ended before the daemon reported its result")

// download pulls an image, and returns what its name stands for afterwards, also after an error.
func (e *Engine) download(ctx context.Context, api *client.Client, named reference.Named, platform ocispec.Platform, progress step.Step) (localImage, error) {
	login, err := e.registryLogin(ctx, named)
	options := client.ImagePullOptions{RegistryAuth: login.header}
	if platform.Architecture != "" {
		options.Platforms = []ocispec.Platform{platform}
	}
	var end pullEnd
	if err == nil {
		watched, heard, stop := step.WithSilenceLimit(ctx, pullSilenceLimit)
		defer stop()
		err = ask(watched, 0, func(ctx context.Context) error {
			stream, err := api.ImagePull(ctx, named.String(), options)
			if err != nil {
				return err
			}
			defer stream.Close()
			end, err = followPull(stream, heard, progress)
			return err
		})
	}
	after, readErr := inspectImage(context.WithoutCancel(ctx), api, named.String())
	switch {
	case err != nil && login.header == "" && strings.Contains(err.Error(), "auth"):
		return after, fmt.Errorf("%w; %s", err, login.cure(named))
	case err != nil || readErr != nil:
		return after, cmp.Or(err, readErr)
	case !end.shows(after):
		return after, errPullCutShort
	}
	return after, nil
}

// pullEnd is how a pull's stream ended. Docker gives a status, and Podman only the id of the image.
type pullEnd struct {
	hasStatus bool
	lastID    string
}

func (end pullEnd) shows(pulled localImage) bool {
	return pulled.ID != "" && (end.hasStatus || end.lastID != "" && strings.HasPrefix(strings.TrimPrefix(pulled.ID, "sha256:"), end.lastID))
}

// followPull reads the daemon's progress. A pull can fail in here, after its status was 200.
func followPull(stream io.Reader, advanced func(), progress step.Step) (end pullEnd, err error) {
	layers, latest := map[string]jsonstream.Progress{}, map[string]string{}
	for decoder := json.NewDecoder(stream); ; {
		var message struct {
			jsonstream.Message
			PlainError string `json:"error"`
		}
		switch err := decoder.Decode(&message); {
		case errors.Is(err, io.EOF):
			return end, nil
		case err != nil:
			return end, fmt.Errorf("%w: %w", errPullCutShort, err)
		case message.Error != nil:
			return end, errors.New(cmp.Or(message.Error.Message, message.PlainError, "the pull failed"))
		case message.PlainError != "":
			return end, errors.New(message.PlainError)
		}
		// The containerd store repeats itself while a download stands still.
		count := cmp.Or(message.Progress, new(jsonstream.Progress))
		if now := fmt.Sprint(message.Status, count.Current); now != latest[message.ID] {
			latest[message.ID] = now
			advanced()
		}
		switch end.lastID = ""; {
		case message.Status == "Downloading" && count.Total > 0:
			layers[message.ID] = *count
		case message.Status == "Extracting" && count.Total > 0:
			// A small layer is downloaded before any report of it.
			layers[message.ID] = jsonstream.Progress{Current: count.Total, Total: count.Total}
		case message.Status == "Download complete":
			layers[message.ID], end.lastID = jsonstream.Progress{Current: layers[message.ID].Total, Total: layers[message.ID].Total}, message.ID
		default:
			end.hasStatus = end.hasStatus || strings.HasPrefix(message.Status, "Status:") || strings.HasPrefix(message.Status, "Digest:")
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
