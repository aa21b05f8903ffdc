package docker

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/moby/moby/client"

	"ops-controller/internal/base/safetext"
	"ops-controller/internal/base/step"
)

// LogLine is one line of a log that is followed, with its timestamp and without its line end.
type LogLine struct {
	Container string `json:"container"`
	Text      string `json:"text"`
}

// LogFeed sends lines until ctx ends.
type LogFeed func(ctx context.Context, lines chan<- LogLine)

const maxFollowedLineBytes = 32 << 10

// logSource is a container or a Swarm service.
type logSource struct {
	id, name string
	// run changes whenever there may be more to read.
	run  string
	tty  bool
	open func(context.Context, LogRange) (io.ReadCloser, error)
}

// FollowLogs finds a service, and returns its logs as they come, through restarts and recreates.
func (c Compose) FollowLogs(ctx context.Context, service string, first LogRange) (LogFeed, error) {
	return newLogFeed(ctx, first, func(ctx context.Context) (sources []logSource, err error) {
		api, found, err := c.find(ctx, service, step.Discard{})
		var failed failures
		for _, r := range found.replicas {
			if err := r.checkLogs(); err != nil {
				failed.add(r.name(), err)
				continue
			}
			sources = append(sources, logSource{r.ID, r.name(), r.State.StartedAt, r.Config.Tty, func(ctx context.Context, lines LogRange) (io.ReadCloser, error) {
				return api.ContainerLogs(ctx, r.ID, lines.options(true))
			}})
		}
		if err == nil && sources == nil {
			err = failed
		}
		return sources, err
	})
}

// FollowLogs finds a service, and returns its tasks' logs as they come.
func (s Swarm) FollowLogs(ctx context.Context, id string, first LogRange) (LogFeed, error) {
	return newLogFeed(ctx, first, func(ctx context.Context) ([]logSource, error) {
		api, service, err := s.read(ctx, id)
		return []logSource{serviceSource(api, service)}, err
	})
}

func serviceSource(api *client.Client, service stackService) logSource {
	return logSource{service.ID, service.Spec.Name, service.UpdatedAt.String(), service.hasTTY(), func(ctx context.Context, lines LogRange) (io.ReadCloser, error) {
		return api.ServiceLogs(ctx, service.ID, lines.serviceOptions(true))
	}}
}

// logReader cuts one source's log into lines.
type logReader struct {
	send    func(text string) error
	partial []byte
	first   LogRange
	// last is the time of the newest line, from which it goes on after a restart.
	last time.Time
	// run is the one that it has read to its end.
	run  string
	busy sync.Mutex
}

func (r *logReader) Write(data []byte) (int, error) {
	for part := range bytes.Lines(data) {
		r.partial = append(r.partial, part[:min(len(part), maxFollowedLineBytes+1-len(r.partial))]...)
		if part[len(part)-1] == '\n' {
			if err := r.endLine(); err != nil {
				return 0, err
			}
		}
	}
	return len(data), nil
}

func (r *logReader) endLine() error {
	if at := timeOf(strings.TrimSpace(string(leadingStamp().Find(r.partial)))); at.After(r.last) {
		r.last = at
	}
	text := safetext.Cut(strings.ToValidUTF8(strings.TrimRight(string(r.partial), "\r\n"), "\ufffd"), maxFollowedLineBytes)
	r.partial = r.partial[:0]
	return r.send(text)
}

func (r *logReader) read(ctx context.Context, source logSource) {
	lines := r.first
	if !r.last.IsZero() {
		lines = LogRange{Since: r.last.Add(time.Nanosecond)}
	}
	err := pipeLogs(ctx, r, 0, source.tty, func(ctx context.Context) (io.ReadCloser, error) { return source.open(ctx, lines) })
	if len(r.partial) > 0 {
		_ = r.endLine() // which fails only once ctx has ended
	}
	if err == nil || !errors.Is(err, ErrUnreachable) && ctx.Err() == nil && r.send("[the rest cannot be read: "+err.Error()+"]") == nil {
		r.run, r.first.Tail = source.run, 0 // all of a later run is new
	}
}

func newLogFeed(ctx context.Context, first LogRange, list func(context.Context) ([]logSource, error)) (LogFeed, error) {
	sources, err := list(ctx)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context, lines chan<- LogLine) {
		var reading sync.WaitGroup
		defer reading.Wait()
		// All that a later container writes is new.
		later := LogRange{Since: slices.MaxFunc([]time.Time{time.Now(), first.Since}, time.Time.Compare)}
		for readers, wanted := map[string]*logReader{}, first; ; wanted = later {
			for _, source := range sources {
				if readers[source.id] == nil {
					readers[source.id] = &logReader{first: wanted}
				}
				reader := readers[source.id]
				if !reader.busy.TryLock() {
					continue
				}
				reader.send = func(text string) error {
					select {
					case lines <- LogLine{source.name, text}:
						return nil
					case <-ctx.Done():
						return ctx.Err()
					}
				}
				reading.Go(func() {
					defer reader.busy.Unlock()
					if reader.run != source.run {
						reader.read(ctx, source)
					}
				})
			}
			select {
			case <-ctx.Done():
				return
			case <-time.After(time.Second):
			}
			if sources, err = list(ctx); err != nil {
				sources = nil // it may be in the middle of a recreate, or Docker away
			}
		}
	}, nil
}
