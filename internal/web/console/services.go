package console

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/auth"
	"ops-controller/internal/system/ollama"
)

type servicesView struct {
	Services      []service
	ServicesError string

	SeesTools   bool
	Models      []model
	ModelsError string
	// Pullable has the patterns of the models that this token may pull.
	Pullable     []string
	Servers      []server
	ServersError string
}

type model struct {
	ollama.Model
	Allowed bool
}

type server struct {
	Name             string
	Enabled, Allowed bool
}

// servicesPage shows each part that answers, so that Ollama being down does not hide the button that starts it.
func (c *console) servicesPage(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	content := servicesView{SeesTools: caller.May(auth.ListTools)}
	var tools sync.WaitGroup
	if content.SeesTools {
		allow := c.Runner.Rules().For(caller.Principal)
		tools.Go(func() { c.addModels(r, caller, allow, &content) })
		c.addServers(r, caller, allow, &content)
	}
	services, err := c.listServices(r, caller)
	content.Services, content.ServicesError = services, c.explain(r, err)
	tools.Wait()
	render(c, w, r, http.StatusOK, page[servicesView]{template: "services", Title: "Services", Section: "services", Caller: &caller, Content: content})
	return nil
}

func (c *console) addModels(r *http.Request, caller auth.Caller, allow allowlist.List, content *servicesView) {
	ctx, cancel := context.WithTimeout(r.Context(), 2*time.Second)
	defer cancel()
	models, err := c.Runner.Models(ctx, caller)
	content.ModelsError = c.explain(r, err)
	for _, installed := range models {
		_, refusal := allow.CheckModel(installed.Name)
		content.Models = append(content.Models, model{Model: installed, Allowed: refusal == nil})
	}
	for _, pattern := range allow.Models {
		content.Pullable = append(content.Pullable, pattern.String())
	}
}

func (c *console) addServers(r *http.Request, caller auth.Caller, allow allowlist.List, content *servicesView) {
	enabled, err := c.Runner.MCPServers(caller)
	content.ServersError = c.explain(r, err)
	for _, name := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(enabled, allow.MCPServers)))) {
		content.Servers = append(content.Servers, server{Name: name, Enabled: slices.Contains(enabled, name), Allowed: allow.CheckMCPServer(name) == nil})
	}
}
