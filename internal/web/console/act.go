package console

import (
	"net/http"
	"ops-controller/internal/action"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/budget"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/web"
	"slices"
	"strconv"
)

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
