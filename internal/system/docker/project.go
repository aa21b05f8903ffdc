package docker

import (
	"context"
	"os"
	"regexp"
	"strings"
	"sync/atomic"

	"github.com/containerd/errdefs"
	"github.com/moby/moby/client"
)

var (
	// A host has its containers' files among its mounts too, but not at /etc/hostname.
	idInMounts = regexp.MustCompile(`(?m)/([0-9a-f]{64})/(?:userdata/)?hostname /etc/hostname `)
	idInCgroup = regexp.MustCompile(`(?m)[/-]([0-9a-f]{64})(?:\.scope)?$`)
)

// ownContainerID returns "" outside a container. The host name would not do, as Compose can set it.
func ownContainerID() string {
	cgroup, _ := os.ReadFile("/proc/self/cgroup")
	mounts, _ := os.ReadFile("/proc/self/mountinfo")
	return containerIDIn(string(cgroup), string(mounts))
}

func containerIDIn(cgroup, mounts string) string {
	if found := idInCgroup.FindStringSubmatch(cgroup); found != nil {
		return found[1]
	}
	if found := idInMounts.FindStringSubmatch(mounts); found != nil {
		return found[1]
	}
	return ""
}

func (e *Engine) isSelf(containerID string) bool {
	return e.selfID != "" && strings.HasPrefix(containerID, e.selfID)
}

// project is the Compose project or Swarm stack that is acted on. Unless it is given,
// it is that of the controller's own container, which is known only once Docker answers.
type project struct {
	engine   *Engine
	label    string
	fallback string
	name     atomic.Pointer[string]
}

func newProject(engine *Engine, label, given, fallback string) *project {
	p := &project{engine: engine, label: label, fallback: fallback}
	if given != "" {
		p.name.Store(&given)
	} else if engine.selfID == "" {
		p.name.Store(&fallback)
	}
	return p
}

// Project returns the project's name, or "" while it is not known.
func (p *project) Project() string {
	if name := p.name.Load(); name != nil {
		return *name
	}
	return ""
}

// Ping reports whether the daemon answers, and learns the project if it does.
func (p *project) Ping(ctx context.Context) error {
	_, _, err := p.connect(ctx)
	return err
}

// connect returns a client, and a filter for what belongs to the project.
func (p *project) connect(ctx context.Context) (*client.Client, client.Filters, error) {
	api, err := p.engine.connect(ctx)
	if err != nil {
		return nil, nil, err
	}
	if p.Project() == "" {
		ctx, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		name := p.fallback
		self, err := api.ContainerInspect(ctx, p.engine.selfID, client.ContainerInspectOptions{})
		if err != nil && !errdefs.IsNotFound(err) {
			return nil, nil, daemonError(ctx, err)
		}
		if err == nil && self.Container.Config.Labels[p.label] != "" {
			name = self.Container.Config.Labels[p.label]
		}
		p.name.Store(&name)
	}
	return api, client.Filters{}.Add("label", p.label+"="+p.Project()), nil
}
