package api

import (
	"encoding/json"
	"errors"
	"net/http"

	"ops-controller/internal/action"
	"ops-controller/internal/auditlog/query"
	"ops-controller/internal/auth"
	"ops-controller/internal/web"
	"ops-controller/internal/web/intake"
)

func (s api) action(kind *action.Kind) web.Route {
	return web.Route{Handler: s.Limited(s.act(kind)), IsAction: true, Work: kind.Bytes()}
}

func (s api) logs() web.Route {
	route := s.action(action.Logs)
	route.Following = &web.Route{Handler: s.StreamLogs, IsAction: true, Work: action.FollowLogs.Bytes()}
	return route
}

// act serves an action. Even a request that cannot be read goes to the runner, which gives it its line.
func (s api) act(kind *action.Kind) web.Handler {
	return func(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
		request := action.Request{Kind: kind, Caller: caller}
		if r.Method == http.MethodGet {
			request.Malformed = web.ReadLogsQuery(r, &request)
		} else {
			request.Malformed = readActionBody(w, r, &request)
		}
		request.Service = web.PathValue(r, "id")
		answer, err := s.Runner.Run(request)
		if err != nil {
			return err
		}
		if answer.Accepted {
			locate(w, r, answer.OperationID)
			return web.Respond(w, http.StatusAccepted, answer)
		}
		return web.Respond(w, http.StatusOK, answer)
	}
}

func readActionBody(w http.ResponseWriter, r *http.Request, request *action.Request) error {
	body, err := readBody(w, r, intake.Cost)
	if err != nil {
		return err
	}
	body = intake.WithPlainSwitches(body)
	return errors.Join(intake.Decode(body, &request.Options), intake.Decode(body, &request.Subject))
}

func (s api) listServices(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	services, err := s.Services(r.Context(), caller)
	if err != nil {
		return err
	}
	answer := struct {
		Services []web.Service `json:"services"`
		Hint     string        `json:"hint,omitempty"`
	}{Services: services}
	if len(services) == 0 {
		answer.Hint = s.Runner.ProjectHint(r.Context(), caller)
	}
	return web.Respond(w, http.StatusOK, answer)
}

func (s api) listUpdates(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	params, err := web.Permitted(r, caller, auth.ListServices)
	if err == nil {
		err = query.CheckNames(params, nil, []string{"refresh"})
	}
	if err != nil {
		return err
	}
	refresh, err := query.YesOrNo(params, "refresh")
	if err != nil {
		return err
	}
	updates, err := s.Runner.Updates(r.Context(), caller, refresh != nil && *refresh, action.Pull.Name(), action.Update.Name())
	return respondWith(w, http.StatusOK, "updates", updates, err)
}

func (s api) showRules(w http.ResponseWriter, _ *http.Request, caller auth.Caller) error {
	if err := caller.Require(auth.ReadRules); err != nil {
		return err
	}
	summary := s.Runner.Rules().Summary()
	summary.Project = s.Runner.Backend.Project()
	return web.Respond(w, http.StatusOK, summary)
}

func (s api) listMCPContainers(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	containers, err := s.Runner.MCPContainers(r.Context(), caller)
	return respondWith(w, http.StatusOK, "containers", containers, err)
}

func (s api) listModels(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	models, err := s.Runner.Models(r.Context(), caller)
	listed := []json.RawMessage{}
	for _, model := range models {
		listed = append(listed, model.Listed)
	}
	return respondWith(w, http.StatusOK, "models", listed, err)
}

func (s api) listMCPServers(w http.ResponseWriter, _ *http.Request, caller auth.Caller) error {
	servers, err := s.Runner.MCPServers(caller)
	return respondWith(w, http.StatusOK, "servers", servers, err)
}
