package docker

import (
	"cmp"
	"context"
	"fmt"
	"ops-controller/internal/base/nearmiss"
	"strings"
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

// MissingProject words a project that has no containers, and picks the one that was probably meant, if any.
func MissingProject(name string, projects []string) (text, meant string) {
	text = fmt.Sprintf("The project %s has no containers", name)
	if meant = nearmiss.Of(name, projects); meant == "" && len(projects) == 1 {
		meant = projects[0]
	}
	if len(projects) == 0 {
		return text + ", and Docker has no other; start the stack.", ""
	}
	return fmt.Sprintf("%s. %sCOMPOSE_PROJECT can name: %s.", text, nearmiss.Ask(name, projects), strings.Join(projects[:min(len(projects), 20)], ", ")), meant
}
