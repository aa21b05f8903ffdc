package docker

import (
	"context"
	"os"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/moby/moby/api/types/container"
	"github.com/moby/moby/client"

	"ops-controller/internal/base/lazy"
)

var (
	// A host has its containers' files among its mounts too, but not at /etc/hostname.
	idInMounts = lazy.Regexp(`(?m)/([0-9a-f]{64})/(?:userdata/)?hostname /etc/hostname `)
	idInCgroup = lazy.Regexp(`(?m)[/-]([0-9a-f]{64})(?:\.scope)?(?:/container)?$`)
)

// self finds the container that this process runs in. The host name would not do, as Compose can set it.
type self struct {
	// hint is "" outside a container. Unless isExact, it may be the container whose network this one shares.
	hint    string
	isExact bool
	mounts  string
	env     []string

	found atomic.Pointer[[]replica]
}

func readSelf() *self {
	cgroup, _ := os.ReadFile("/proc/self/cgroup")
	mounts, _ := os.ReadFile("/proc/self/mountinfo")
	return newSelf(string(cgroup), string(mounts), os.Environ())
}

func newSelf(cgroup, mounts string, env []string) *self {
	if found := idInCgroup().FindStringSubmatch(cgroup); found != nil {
		return &self{hint: found[1], isExact: true}
	}
	if found := idInMounts().FindStringSubmatch(mounts); found != nil {
		return &self{hint: found[1], mounts: mounts, env: env}
	}
	return &self{}
}

// containers returns none if this daemon does not run the process, and several only if nothing tells them apart.
func (s *self) containers(ctx context.Context, api *client.Client) ([]replica, error) {
	if known := s.found.Load(); known != nil {
		return *known, nil
	}
	if s.hint == "" {
		return nil, nil
	}
	// The list can still show a container as it was before its process began. An inspect waits for the start to end.
	listed, err := containers(ctx, api, client.ContainerListOptions{All: true}, func(c container.Summary) bool {
		return c.ID == s.hint || !s.isExact && strings.HasPrefix(c.HostConfig.NetworkMode, sharePrefix)
	})
	if err != nil {
		return nil, err
	}
	var best []replica
	for _, r := range listed {
		switch {
		case r.unreadable != nil && r.ID == s.hint:
			return nil, r.unreadable
		case r.ID != s.hint && (!r.isLive() || !strings.Contains(r.HostnamePath, s.hint)):
		case best == nil || s.likeness(r) > s.likeness(best[0]):
			best = []replica{r}
		case s.likeness(r) == s.likeness(best[0]):
			best = append(best, r)
		}
	}
	if !slices.ContainsFunc(listed, func(r replica) bool { return r.unreadable != nil }) { // which may be the one
		s.found.Store(&best)
	}
	return best, nil
}

// likeness counts the container's variables and mounts that this process has, less those that it lacks.
func (s *self) likeness(r replica) (score int) {
	points := map[bool]int{true: 1, false: -1}
	for _, variable := range r.Config.Env {
		score += points[slices.Contains(s.env, variable)]
	}
	for _, mount := range r.Mounts {
		// /var/run is often a link to /run.
		score += points[strings.Contains(s.mounts, strings.TrimPrefix(mount.Destination, "/var")+" ")]
	}
	return score
}

// refuseSelf fails if stopping one of the containers would end this process.
func (e *Engine) refuseSelf(ctx context.Context, api *client.Client, ids []string) error {
	own, err := e.self.containers(ctx, api)
	for _, r := range own {
		if slices.Contains(ids, r.ID) || slices.Contains(ids, strings.TrimPrefix(string(r.HostConfig.PidMode), sharePrefix)) {
			return ErrSelf
		}
	}
	return err
}
