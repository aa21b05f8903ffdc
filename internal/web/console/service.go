package console

import (
	"context"
	"net/http"
	"net/url"
	"ops-controller/internal/action"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auth"
	"ops-controller/internal/system/docker"
	"ops-controller/internal/system/docker/deeds"
	"ops-controller/internal/web"
	"slices"
	"sync"
	"time"
)

// service is one, ready to be shown.
type service struct {
	web.Service
	// HasUpdate says that its registry has a newer image.
	HasUpdate bool
	// Root is the page's, and Link leads to the service's own.
	Root, Link string
}

func (c *console) listServices(r *http.Request, caller auth.Caller) (services []service, err error) {
	var hasUpdate map[string]bool
	var asking sync.WaitGroup
	asking.Go(func() { hasUpdate = c.findUpdates(r, caller) })
	listed, err := c.Services(r.Context(), caller)
	asking.Wait()
	for _, one := range listed {
		services = append(services, service{one, hasUpdate[one.ID], root(r), root(r) + "services/" + url.PathEscape(one.ID)})
	}
	return services, err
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

// Status says what it is doing, and since when.
func (s service) Status() string { return s.Summary(s.Service.Service.Service, time.Now()) }

// Offers lists the actions that would do something in its state.
func (s service) Offers() []string {
	isDown := s.Running == 0 && s.State != "restarting" && s.State != "paused"
	return slices.DeleteFunc(slices.Clone(s.Actions), func(name string) bool {
		return name == "start" && !isDown && (s.State != "running" || s.Running >= s.Replicas) || (name == "stop" || name == "restart") && isDown ||
			(name == "update" || name == "rollback") && s.State == "paused"
	})
}

type serviceView struct {
	Name string
	// Service is nil if it has no container now.
	Service *service
	Error   string
	Entries []entry
	MayLogs bool
}

// servicePage also shows a service that was removed, since its time line says how.
func (c *console) servicePage(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	const shownLines = 30
	content := serviceView{Name: web.PathValue(r, "id")}
	services, listErr := c.listServices(r, caller)
	if i := slices.IndexFunc(services, func(s service) bool { return s.ID == content.Name }); i >= 0 {
		content.Service, content.MayLogs = &services[i], slices.Contains(services[i].Actions, "logs")
	}
	// Readings of its logs would crowd out what has changed it.
	changes := []string{
		"start", "stop", "restart", "pull", "update", "rollback",
		deeds.Start, deeds.Stop, deeds.Restart, deeds.Recreate, deeds.Remove, deeds.Pause, deeds.Unpause, deeds.Crash, deeds.Exit, deeds.Health, deeds.Exec, deeds.Copy,
	}
	filter := query.Filter{Reported: new(false)}.With("resource", content.Name).With("action", changes...)
	found, err := c.History.Page(r.Context(), caller, query.Query{Filter: filter, Limit: shownLines})
	if err != nil {
		return err
	}
	if content.Service == nil && listErr == nil && len(found.Entries) == 0 {
		return action.NoSuchService(content.Name)
	}
	for _, line := range found.Entries {
		content.Entries = append(content.Entries, newEntry(line, false))
	}
	content.Error = c.explain(r, listErr)
	render(c, w, r, http.StatusOK, page[serviceView]{template: "service", Title: content.Name, Section: "services", Caller: &caller, Content: content})
	return nil
}
