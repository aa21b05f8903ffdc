package docker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/api/types/events"
	"github.com/moby/moby/client"

	"ops-controller/internal/system/docker/deeds"
)

// keptEvents is how many the daemon keeps, of all kinds and projects.
const keptEvents = 256

// Watch is one connection to the project's containers and their events.
type Watch struct {
	project *project
	api     *client.Client
	filter  client.Filters
	// isPodmans is known once a snapshot has been taken.
	isPodmans bool
}

// Watch connects.
func (p *project) Watch(ctx context.Context) (*Watch, error) {
	api, filter, err := p.connect(ctx)
	return &Watch{project: p, api: api, filter: filter}, err
}

// identify reports false for a container that is no replica of the project.
func (p *project) identify(id, name string, labels map[string]string) (deeds.Identity, bool) {
	who := deeds.Identity{ID: id, Name: strings.TrimPrefix(name, "/"), Service: labels[serviceLabel], Slot: labels[serviceLabel] + " " + labels[numberLabel]}
	if p.label == stackLabel {
		who.Service, who.Slot = strings.TrimPrefix(labels["com.docker.swarm.service.name"], p.Project()+"_"), id
	}
	return who, labels[p.label] == p.Project() && who.Service != "" && (p.label == stackLabel || isReplica(labels))
}

// Snapshot describes every replica. One that cannot be read has no State.
func (w *Watch) Snapshot(ctx context.Context) (snapshot []deeds.Container, err error) {
	err = ask(ctx, pingTimeout, func(ctx context.Context) error {
		_, err := w.api.Ping(ctx, client.PingOptions{})
		w.isPodmans = exchangeOf(ctx).isPodmans
		return err
	})
	if err != nil {
		return nil, err
	}
	all, err := containers(ctx, w.api, client.ContainerListOptions{All: true, Filters: w.filter}, func(s container.Summary) bool {
		_, isOurs := w.project.identify(s.ID, "", s.Labels)
		return isOurs
	})
	for _, r := range all {
		facts := w.factsOf(r)
		if r.unreadable != nil {
			facts.State = ""
		}
		snapshot = append(snapshot, facts)
	}
	return snapshot, err
}

// Inspect returns nil for a container that is gone, or cannot be read.
func (w *Watch) Inspect(ctx context.Context, id string) *deeds.Container {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	if r, exists, _ := inspect(ctx, w.api, id); exists {
		return new(w.factsOf(r))
	}
	return nil
}

func (w *Watch) factsOf(r replica) deeds.Container {
	c := deeds.Container{
		State: deeds.Exited, Health: r.health(), Policy: string(r.HostConfig.RestartPolicy.Name), MaxRestarts: r.HostConfig.RestartPolicy.MaximumRetryCount,
		Restarts: r.RestartCount, ExitCode: r.State.ExitCode, OOMKilled: r.ranOutOfMemory(),
		CreatedAt: timeOf(r.Created), StartedAt: timeOf(r.State.StartedAt), FinishedAt: timeOf(r.State.FinishedAt),
	}
	c.Identity, _ = w.project.identify(r.ID, r.Name, r.Config.Labels)
	if state := r.state(); state == deeds.Running || state == deeds.Paused || state == deeds.Created {
		c.State = state
	}
	if r.Config.Healthcheck != nil {
		c.Probe = deeds.ProbeOf(r.Config.Healthcheck.Test, r.Config.Shell)
	}
	_, c.IsCodeHidden = r.Config.Labels["exitCode"]
	_, c.IsSignalHidden = r.Config.Labels["signal"]
	return c
}

// IsListening reports false once the daemon has begun to shut down, when its open connections still work.
func (w *Watch) IsListening(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	conn, err := w.api.Dialer()(ctx)
	return err == nil && conn.Close() == nil
}

// Cursor is how far events have been read.
type Cursor struct {
	At time.Time
	// IsAnchored says that the daemon had an event from then or before, whose absence shows that some are gone.
	IsAnchored bool
}

func stamp(at time.Time) string { return fmt.Sprintf("%d.%09d", at.Unix(), at.Nanosecond()) }

// Backlog returns the events after a cursor that the daemon still has, and whether those are all.
func (w *Watch) Backlog(ctx context.Context, after Cursor) (backlog []deeds.Event, end Cursor, isWhole bool, err error) {
	since, until := time.Unix(1, 0), time.Now()
	if w.isPodmans { // which keeps them all, and sends none if the end is past
		since, until = after.At, until.Add(time.Second)
	}
	count, end := 0, after
	err = ask(ctx, callTimeout, func(ctx context.Context) error {
		return w.read(ctx, client.EventsListOptions{Since: stamp(since), Until: stamp(until)}, func(e deeds.Event) error {
			if count++; !e.At.After(after.At) {
				isWhole = true
			} else if end.At = e.At; e.ID != "" {
				backlog = append(backlog, e)
			}
			return nil
		})
	})
	end.IsAnchored = count > 0
	return backlog, end, isWhole || w.isPodmans || !after.IsAnchored && count < keptEvents, err
}

// Follow passes on each later event until the connection breaks. One that is not of the project has only its time.
func (w *Watch) Follow(ctx context.Context, after Cursor, visit func(deeds.Event) error) error {
	return cmp.Or(ask(ctx, 0, func(ctx context.Context) error {
		return w.read(ctx, client.EventsListOptions{Since: stamp(after.At.Add(time.Nanosecond))}, func(e deeds.Event) error {
			if e.At.Equal(after.At) { // Podman rounds since, and so can send the last one again
				return nil
			}
			return visit(e)
		})
	}), errors.New("the daemon has ended its stream of events"))
}

// read has no filter, since any event shows how far the daemon's memory reaches.
func (w *Watch) read(ctx context.Context, options client.EventsListOptions, visit func(deeds.Event) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream := w.api.Events(ctx, options)
	for {
		select {
		case message := <-stream.Messages:
			e := deeds.Event{At: time.Unix(0, message.TimeNano)}
			if who, isOurs := w.project.identify(message.Actor.ID, message.Actor.Attributes["name"], message.Actor.Attributes); isOurs && message.Type == events.ContainerEventType {
				e = deeds.Parse(message, who, w.isPodmans)
			}
			if err := visit(e); err != nil {
				return err
			}
		case err := <-stream.Err:
			if errors.Is(err, io.EOF) {
				return nil
			}
			return err
		}
	}
}
