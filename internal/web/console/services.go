package console

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"time"

	"ops-controller/internal/action"
	"ops-controller/internal/allowlist"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/ollama"
	"ops-controller/internal/web"
)

type servicesView struct {
	Services      []action.Service
	ServicesError string
	// HasUpdate has the services whose registry has a newer image.
	HasUpdate map[string]bool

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
	tools.Go(func() { content.HasUpdate = c.findUpdates(r, caller) })
	services, err := c.Runner.Services(r.Context(), caller)
	content.Services, content.ServicesError = services, c.explain(r, err)
	tools.Wait()
	render(c, w, r, http.StatusOK, page[servicesView]{template: "services", Title: "Services", Section: "services", Caller: &caller, Content: content})
	return nil
}

// findUpdates asks no registry for a service that allows only a pull, as every bare name does. An answer that is late shows at the next poll.
func (c *console) findUpdates(r *http.Request, caller auth.Caller) map[string]bool {
	ctx, cancel := context.WithTimeout(r.Context(), time.Second)
	defer cancel()
	updates, _ := c.Runner.Updates(ctx, caller, false, action.Update.Name()) // the list of services tells of Docker's trouble
	hasUpdate := map[string]bool{}
	for _, update := range updates {
		hasUpdate[update.Service] = update.Status == docker.StatusAvailable
	}
	return hasUpdate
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

type logsView struct {
	Service, Text string
	Tail          int
}

// act starts an action and leads to its operation, where its steps can be watched. Logs are shown at once.
func (c *console) act(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	i := slices.IndexFunc(action.Kinds, func(kind *action.Kind) bool { return kind.Name() == web.PathValue(r, "action") })
	if i < 0 {
		return noSuchPage(w, r, caller)
	}
	name := r.PostFormValue("resource")
	request := action.Request{
		Kind: action.Kinds[i], Caller: caller,
		Subject: action.Subject{Service: name, Services: []string{name}, Model: name, Server: name}, // of which the kind takes its own
		Options: action.Options{Confirm: r.PostFormValue("confirm") == "true", Wait: r.PostFormValue("wait") == "true", Async: true},
	}
	if request.Kind == action.Logs {
		// A page spells a character in up to twice the bytes that JSON does.
		if _, err := budget.Take(r.Context(), budget.Work, 2*action.Logs.Bytes()); err != nil {
			return err
		}
		request.Tail = action.DefaultTail
		if tail, err := strconv.Atoi(r.PostFormValue("tail")); err == nil {
			request.Tail = action.ClampTail(tail)
		}
	}
	answer, err := c.Runner.Run(request)
	if err == nil && answer.Logs != nil {
		render(c, w, r, http.StatusOK, page[logsView]{
			template: "logs", Title: "Logs of " + name, Section: "services", Caller: &caller, Content: logsView{name, safetext.WithoutColour(*answer.Logs), request.Tail},
		})
	} else if err == nil {
		redirect(w, root(r)+"operations/"+answer.OperationID)
	}
	return err
}
