package docker

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/moby/moby/client"

	"ops-controller/internal/base/step"
)

// The values of Freshness.Status.
const (
	StatusCurrent   = "current"
	StatusAvailable = "available"
	StatusPulled    = "pulled"
	StatusLocal     = "local"
	StatusPinned    = "pinned"
	StatusUnknown   = "unknown"
)

// Freshness says whether a service has a newer image.
type Freshness struct {
	Service   string    `json:"service"`
	Status    string    `json:"status"`
	CheckedAt time.Time `json:"checked_at"`
	// Detail says why the status is unknown.
	Detail string `json:"detail,omitempty"`
}

// Registries ration these questions, so an answer is kept. One that failed is asked again sooner.
const (
	answerLife  = time.Hour
	failureLife = 5 * time.Minute
)

// inquiry is one question to a registry, which all who want its answer share.
type inquiry struct {
	// localID is the image that the registry's was compared with.
	localID string
	done    chan struct{}
	answer  Freshness
}

type inquiries struct {
	mu     sync.Mutex
	byName map[string]*inquiry
}

// get asks only if there is no answer that still holds. The question goes on if ctx ends, for the next caller.
func (all *inquiries) get(ctx context.Context, name, localID string, refresh bool, ask func(context.Context) Freshness) Freshness {
	all.mu.Lock()
	known := all.byName[name]
	if known == nil || known.localID != localID || known.isSpent(refresh) {
		fresh := &inquiry{localID: localID, done: make(chan struct{})}
		if known = fresh; all.byName == nil {
			all.byName = map[string]*inquiry{}
		}
		all.byName[name] = fresh
		go func() {
			defer close(fresh.done)
			fresh.answer = ask(context.WithoutCancel(ctx))
		}()
	}
	all.mu.Unlock()
	select {
	case <-known.done:
		return known.answer
	case <-ctx.Done():
		return unknown(errors.New("the registry has not answered yet"))
	}
}

func (i *inquiry) isSpent(refresh bool) bool {
	select {
	case <-i.done:
		age := time.Since(i.answer.CheckedAt)
		return refresh || age > answerLife || i.answer.Status == StatusUnknown && age > failureLife
	default:
		return false
	}
}

func checked(status string) Freshness {
	return Freshness{Status: status, CheckedAt: time.Now().UTC().Truncate(time.Millisecond)}
}

func unknown(cause error) Freshness {
	answer := checked(StatusUnknown)
	answer.Detail = cause.Error()
	return answer
}

// freshness compares the registry's digest for a name with those that are known here. A new architecture
// changes it too, but is gone from the answer after one pull, as digests accumulate.
func (e *Engine) freshness(ctx context.Context, api *client.Client, wanted wantedImage, pinnedTo string, isStale, refresh bool) Freshness {
	tagged, err := inspectImage(ctx, api, wanted.name)
	named, _ := pullable(wanted.name, tagged)
	if err != nil {
		return unknown(err)
	}
	if named == nil || strings.Contains(wanted.name, "@") {
		return checked(StatusPinned)
	}
	answer := e.inquiries.get(ctx, wanted.name+" "+pinnedTo, tagged.ID+strings.Join(tagged.RepoDigests, ""), refresh, func(ctx context.Context) Freshness {
		if pinnedTo == "" && e.wouldReplaceBuild(ctx, api, named, tagged, wanted) {
			return checked(StatusLocal)
		}
		login, err := e.registryLogin(ctx, named)
		if err != nil {
			return unknown(err)
		}
		remote, err := callOn(ctx, api.DistributionInspect, named.String(), client.DistributionInspectOptions{EncodedRegistryAuth: login.header})
		switch digest := remote.Descriptor.Digest.String(); {
		case err != nil && tagged.isPodmans:
			return unknown(errors.New("the engine is Podman, which cannot ask a registry without pulling"))
		case err != nil:
			return unknown(err)
		case digest == pinnedTo, slices.Contains(tagged.digestsIn(named), digest):
			return checked(StatusCurrent)
		}
		return checked(StatusAvailable)
	})
	if isStale && answer.Status != StatusAvailable {
		answer.Status, answer.Detail = StatusPulled, ""
	}
	return answer
}

// Freshness says whether the registry, or this engine, has a newer image than a service runs.
func (c Compose) Freshness(ctx context.Context, service string, refresh bool) (Freshness, error) {
	api, found, err := c.find(ctx, service, step.Discard{})
	if err != nil {
		return Freshness{}, err
	}
	wanted := wantedImage{name: found.replicas[0].Config.Image, project: c.Project()}
	stale, err := isStale(ctx, api, found.replicas)
	if err == nil {
		wanted.running, _, err = imageOf(ctx, api, found.replicas[0])
	}
	if err = cmp.Or(found.replicas[0].unreadable, err); err != nil {
		return unknown(err), nil
	}
	return c.engine.freshness(ctx, api, wanted, "", stale, refresh), nil
}

// Freshness says whether the registry, or this node, has a newer image than a service runs.
func (s Swarm) Freshness(ctx context.Context, id string, refresh bool) (Freshness, error) {
	api, service, err := s.read(ctx, id)
	if err != nil {
		return Freshness{}, err
	}
	stale, err := isPinnedToOlder(ctx, api, service)
	if err != nil {
		return unknown(err), nil
	}
	_, digest, _ := strings.Cut(service.image(), "@")
	return s.engine.freshness(ctx, api, wantedImage{name: service.source(), project: s.Project()}, digest, stale, refresh), nil
}
