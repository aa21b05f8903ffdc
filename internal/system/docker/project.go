package docker

import (
	"cmp"
	"context"
	"sync/atomic"

	"github.com/moby/moby/client"
)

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
	} else if engine.self.hint == "" {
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
		own, err := p.engine.self.containers(ctx, api)
		if err != nil {
			return nil, nil, err
		}
		name := p.fallback
		for _, r := range own {
			name = cmp.Or(r.Config.Labels[p.label], name)
		}
		p.name.Store(&name)
	}
	return api, client.Filters{}.Add("label", p.label+"="+p.Project()), nil
}
