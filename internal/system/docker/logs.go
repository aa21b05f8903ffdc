package docker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/moby/moby/api/pkg/stdcopy"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/safetext"
	"ops-controller/internal/base/step"
)

const (
	// maxLogBytes is shared among a service's replicas. One line alone can be any size.
	maxLogBytes     = 1 << 20
	failureLogBytes = 4 << 10
)

// Logs returns the last lines of every replica, each under its name.
func (c Compose) Logs(ctx context.Context, service string, tail int) (string, error) {
	api, replicas, err := c.find(ctx, service, step.Discard{})
	if err != nil {
		return "", err
	}
	var sections []string
	var failed failures
	for _, r := range replicas {
		text, err := containerLogs(ctx, api, r, tail, maxLogBytes/len(replicas))
		if err != nil {
			failed = append(failed, fmt.Errorf("%s: %w", r.name(), err))
		}
		sections = append(sections, logSection(r.name(), text))
	}
	return strings.Join(sections, "\n"), failed.orNil()
}

func logSection(name, text string) string { return "=== " + name + " ===\n" + text }

func containerLogs(ctx context.Context, api *client.Client, r replica, tail, maxBytes int) (string, error) {
	if r.HostConfig.LogConfig.Type == "none" {
		return "", errors.New("its logging driver is none, so Docker keeps no logs to read")
	}
	return readLogs(ctx, r.Config.Tty, maxBytes, func(ctx context.Context) (io.ReadCloser, error) {
		return api.ContainerLogs(ctx, r.ID, client.ContainerLogsOptions{
			ShowStdout: true, ShowStderr: true, Timestamps: true, Tail: strconv.Itoa(tail),
		})
	})
}

// readLogs keeps the end of a log stream, which is raw with a TTY and framed without.
func readLogs(ctx context.Context, tty bool, maxBytes int, open func(context.Context) (io.ReadCloser, error)) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	stream, err := open(ctx)
	if err != nil {
		return "", daemonError(ctx, err)
	}
	defer stream.Close()
	end := &lastBytes{limit: maxBytes}
	if tty {
		_, err = io.Copy(end, stream)
	} else {
		_, err = stdcopy.StdCopy(end, end, stream)
	}
	return end.String(), daemonError(ctx, err)
}

// lastBytes keeps the end of what is written to it.
type lastBytes struct {
	limit   int
	kept    []byte
	written int
}

func (b *lastBytes) Write(data []byte) (int, error) {
	b.kept, b.written = append(b.kept, data...), b.written+len(data)
	if len(b.kept) > 2*b.limit {
		b.kept = b.kept[:copy(b.kept, b.kept[len(b.kept)-b.limit:])]
	}
	return len(data), nil
}

func (b *lastBytes) String() string {
	text := strings.ToValidUTF8(string(b.kept[max(len(b.kept)-b.limit, 0):]), "\ufffd")
	if b.written > b.limit {
		return safetext.CutMark + text
	}
	return text
}
