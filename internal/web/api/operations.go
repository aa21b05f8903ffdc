package api

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/history"
	"ops-controller/internal/operation"
	"ops-controller/internal/web"
	"ops-controller/internal/web/intake"
)

func (s api) listOperations(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	params, err := web.Permitted(r, caller, auth.ReadOwn)
	if err != nil {
		return err
	}
	if project := web.PathValue(r, "project"); project != "" {
		if params.Has("project") {
			return problem.New(problem.BadRequest, "The path names the project; leave out the parameter")
		}
		params.Set("project", project)
	}
	filter, err := operation.ParseFilter(params, time.Now())
	if err != nil {
		return err
	}
	page, err := s.History.Operations(r.Context(), caller, filter)
	if err != nil {
		return err
	}
	return web.Respond(w, http.StatusOK, page)
}

func (s api) showOperation(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	op, err := s.History.Operation(r.Context(), caller, web.PathValue(r, "id"))
	if project := web.PathValue(r, "project"); err == nil && project != "" && project != op.Project {
		err = history.NoOperation(op.ID)
	}
	return respondWith(w, http.StatusOK, "data", op, err)
}

func (s api) cancelOperation(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	op, err := s.History.Cancel(r.Context(), caller, web.PathValue(r, "id"))
	return respondWith(w, http.StatusOK, "data", op, err)
}

func (s api) reportOperation(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	return s.record(w, r, caller, func(body []byte) (operation.Operation, error) {
		report, err := intake.Operation(body)
		report.Project = cmp.Or(report.Project, s.Runner.Backend.Project())
		return report, err
	})
}

func (s api) reportPipeline(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	return s.record(w, r, caller, func(body []byte) (operation.Operation, error) {
		project := r.URL.Query().Get("project")
		if project == "" {
			return operation.Operation{}, problem.New(problem.BadRequest, "Name the project, as in /webhooks/woodpecker?project=shop")
		}
		return intake.Pipeline(body, project, r.URL.Query().Get("status"))
	})
}

func (s api) record(w http.ResponseWriter, r *http.Request, caller auth.Caller, parse func([]byte) (operation.Operation, error)) error {
	body, err := readReport(w, r, caller, intake.OperationCost)
	if err != nil {
		return err
	}
	op, err := parse(body)
	if err == nil {
		op, err = s.History.Report(r.Context(), caller, op)
	}
	if err == nil {
		locate(w, r, op.ID)
	}
	return respondWith(w, http.StatusCreated, "data", op, err)
}

// locate points to an operation. Through a proxy, which may have taken a prefix off the path, it does so from where the request went.
// A direct caller gets the path from the root, which it can also append to the controller's address.
func locate(w http.ResponseWriter, r *http.Request, id string) {
	// nginx adds no header unless it is told to, but speaks HTTP/1.0.
	root, isProxied := "/", !r.ProtoAtLeast(1, 1)
	for name := range r.Header {
		isProxied = isProxied || strings.HasPrefix(name, "X-Forwarded-") || name == "Forwarded" || name == "Via" || name == "X-Real-Ip"
	}
	if isProxied {
		root = "./" + strings.Repeat("../", strings.Count(r.URL.EscapedPath(), "/")-1)
	}
	w.Header().Set("Location", root+"operations/"+id)
}
