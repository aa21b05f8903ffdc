package docker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/moby/moby/client"

	"ops-controller/internal/base/safetext"
	"ops-controller/internal/base/step"
)

const (
	// maxLogBytes is shared among a service's replicas. One line alone can be any size.
	maxLogBytes     = 1 << 20
	failureLogBytes = 4 << 10
)

// LogRange is the last Tail lines of each container, as far as they are not before Since.
type LogRange struct {
	Tail  int
	Since time.Time
}

func (r LogRange) options(follows bool) client.ContainerLogsOptions {
	options := client.ContainerLogsOptions{ShowStdout: true, ShowStderr: true, Timestamps: true, Follow: follows, Tail: strconv.Itoa(r.Tail)}
	if r.Tail == 0 {
		options.Tail = "all"
	}
	if r.Since.Unix() > 0 {
		options.Since = stamp(r.Since)
	}
	return options
}

func (r LogRange) serviceOptions(follows bool) client.ServiceLogsOptions {
	o := r.options(follows)
	return client.ServiceLogsOptions{ShowStdout: true, ShowStderr: true, Timestamps: true, Follow: follows, Tail: o.Tail, Since: o.Since}
}

// Logs is the end of a service's logs.
type Logs struct {
	Text string
	// Note says what could not be read.
	Note string
}

// Logs returns the last lines of every replica, each under its name. It fails only if nothing can be read.
func (c Compose) Logs(ctx context.Context, service string, lines LogRange) (Logs, error) {
	api, found, err := c.find(ctx, service, step.Discard{})
	if err != nil {
		return Logs{}, err
	}
	var sections logSections
	for _, r := range found.replicas {
		text, err := containerLogs(ctx, api, r, lines, maxLogBytes/len(found.replicas))
		sections.add(r.name(), text, err)
	}
	return sections.result()
}

type logSections struct {
	texts   []string
	failed  failures
	hasRead bool
}

func (s *logSections) add(name, text string, err error) {
	if s.hasRead = s.hasRead || text != "" || err == nil; err != nil {
		if text != "" && !strings.HasSuffix(text, "\n") {
			text += "\n"
		}
		text += fmt.Sprintf("[the rest cannot be read: %v]\n", err)
	}
	s.failed.add(name, err)
	s.texts = append(s.texts, "=== "+name+" ===\n"+text)
}

func (s *logSections) result() (Logs, error) {
	if !s.hasRead {
		return Logs{}, s.failed
	}
	return Logs{Text: strings.Join(s.texts, "\n"), Note: s.failed.Error()}, nil
}

func (r replica) checkLogs() error {
	if r.unreadable == nil && r.HostConfig.LogConfig.Type == "none" {
		return errors.New("its logging driver is none, so Docker keeps no logs to read")
	}
	return r.unreadable // so it is not known how its log is framed
}

func containerLogs(ctx context.Context, api *client.Client, r replica, lines LogRange, maxBytes int) (string, error) {
	if err := r.checkLogs(); err != nil {
		return "", err
	}
	return readLogs(ctx, r.Config.Tty, maxBytes, func(ctx context.Context) (io.ReadCloser, error) {
		return api.ContainerLogs(ctx, r.ID, lines.options(false))
	})
}

// readLogs keeps the end of a log stream, as far as that can be read.
func readLogs(ctx context.Context, tty bool, maxBytes int, open func(context.Context) (io.ReadCloser, error)) (string, error) {
	end := &lastBytes{limit: maxBytes}
	err := pipeLogs(ctx, end, callTimeout, tty, open)
	return end.String(), err
}

func pipeLogs(ctx context.Context, out io.Writer, limit time.Duration, tty bool, open func(context.Context) (io.ReadCloser, error)) error {
	return ask(ctx, limit, func(ctx context.Context) error {
		stream, err := open(ctx)
		if err != nil {
			return err
		}
		defer stream.Close()
		if err := exchangeOf(ctx).stranger; err != nil {
			return err
		}
		return copyLogs(out, stream, tty)
	})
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
