package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"ops-controller/internal/auth"
	"ops-controller/internal/base/safetext"
	"ops-controller/internal/operation"
	"ops-controller/internal/web"
)

type operationsView struct {
	view
	operation.Page
}

func (c *console) operationsPage(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	v, redirected, err := readView(w, r, "operations")
	if redirected || err != nil {
		return err
	}
	content := operationsView{view: v}
	filter, err := operation.ParseFilter(v.params, time.Now())
	if err == nil {
		content.Page, err = c.History.Operations(r.Context(), caller, filter)
	}
	content.Error = c.explain(r, err)
	render(c, w, r, statusFor(err), page[operationsView]{template: "operations", Title: "Operations", Section: "operations", Caller: &caller, Content: content})
	return nil
}

type operationView struct {
	operation.Operation
	Timeline              []timedStep
	Links                 []linkedFact
	CanCancel             bool
	InputText, OutputText string
}

// timedStep has its place on the operation's time line, in percent.
type timedStep struct {
	operation.Step
	X, Width string
}

type linkedFact struct {
	operation.Fact
	Link string
}

func (c *console) operationPage(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	op, err := c.History.Operation(r.Context(), caller, web.PathValue(r, "id"))
	if err != nil {
		return err
	}
	tracker := c.History.Store.Tracker(op.ID)
	content := operationView{
		Operation: op, Timeline: timeline(op), InputText: indented(op.Input), OutputText: indented(op.Output),
		CanCancel: !op.HasEnded() && caller.May(auth.Act) && tracker != nil && tracker.Cancel != nil,
	}
	for _, fact := range op.Facts() {
		linked := linkedFact{Fact: fact}
		switch fact.Key {
		case "execution_id", "project":
			linked.Link = withQuery("operations", url.Values{fact.Key: {fact.Value}})
		case "commit_sha":
			linked.Link = withQuery("operations", url.Values{"commit": {fact.Value}})
		case "triggered_by":
			if _, err := c.History.Operation(r.Context(), caller, fact.Value); err == nil {
				linked.Link = "operations/" + fact.Value
			}
		}
		content.Links = append(content.Links, linked)
	}
	render(c, w, r, http.StatusOK, page[operationView]{
		template: "operation", Title: op.Kind() + " " + op.Resource, Section: "operations", Caller: &caller, Content: content,
	})
	return nil
}

// timeline places the steps. One that was reported without a start follows the one before.
func timeline(op operation.Operation) []timedStep {
	type span struct{ start, end float64 }
	spans, whole, at := make([]span, len(op.Steps)), 1.0, 0.0
	for i, step := range op.Steps {
		if !step.StartedAt.IsZero() {
			at = float64(max(step.StartedAt.Sub(op.StartedAt.Time).Milliseconds(), 0))
		}
		spans[i].start = at
		if step.DurationMS != nil {
			at += float64(max(*step.DurationMS, 0))
		} else if step.Status == operation.Running && !step.StartedAt.IsZero() {
			at += float64(max(time.Since(step.StartedAt.Time).Milliseconds(), 0))
		}
		spans[i].end, whole = at, max(whole, at)
	}
	steps := make([]timedStep, len(op.Steps))
	for i, s := range spans {
		const least = 0.6
		width := max(100*(s.end-s.start)/whole, least)
		steps[i] = timedStep{op.Steps[i], fmt.Sprintf("%.1f%%", min(100*s.start/whole, 100-width)), fmt.Sprintf("%.1f%%", width)}
	}
	return steps
}

func indented(document json.RawMessage) string {
	// Indenting can make a deep document thirty times as long.
	if len(document) > maxShownBytes/8 {
		return safetext.Cut(string(document), maxShownBytes)
	}
	var text bytes.Buffer
	if json.Indent(&text, document, "", "  ") != nil || text.String() == "null" || text.String() == "{}" {
		return ""
	}
	return text.String()
}

func (c *console) cancelOperation(w http.ResponseWriter, r *http.Request, caller auth.Caller) error {
	op, err := c.History.Cancel(r.Context(), caller, web.PathValue(r, "id"))
	if err == nil {
		redirect(w, root(r)+"operations/"+op.ID)
	}
	return err
}
