package intake

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/operation"
)

type pipeline struct {
	ID       int64  `json:"id"`
	Number   int64  `json:"number"`
	Commit   string `json:"commit"`
	Status   string `json:"status"`
	Started  int64  `json:"started"`
	Finished int64  `json:"finished"`
	Errors   []struct {
		Message   string `json:"message"`
		IsWarning bool   `json:"is_warning"`
	} `json:"errors"`
	Workflows []workflow `json:"workflows"`
	trigger
}

// trigger is what the build keeps as its input.
type trigger struct {
	Message string `json:"message,omitempty"`
	Branch  string `json:"branch,omitempty"`
	Event   string `json:"event,omitempty"`
	Author  string `json:"author,omitempty"`
}

type workflow struct {
	Name     string `json:"name"`
	State    string `json:"state"`
	Error    string `json:"error"`
	Children []struct {
		Name     string `json:"name"`
		State    string `json:"state"`
		Type     string `json:"type"`
		ExitCode int    `json:"exit_code"`
		Error    string `json:"error"`
		Started  int64  `json:"started"`
		Finished int64  `json:"finished"`
	} `json:"children"`
}

// endStates has the states of what ran and has ended.
var endStates = map[string]operation.Status{
	"success": operation.Completed,
	"failure": operation.Failed, "error": operation.Failed,
	"killed": operation.Cancelled, "canceled": operation.Cancelled, "declined": operation.Cancelled,
}

func unixTime(seconds int64) operation.Time {
	const year9999 = 253402300799
	if seconds <= 0 || seconds > year9999 {
		return operation.Time{}
	}
	return operation.Time{Time: time.Unix(seconds, 0)}
}

// Pipeline turns a Woodpecker CI pipeline, as its API returns it, into a build of project.
// soFar is CI_PIPELINE_STATUS in the step that posts it, if that is known.
func Pipeline(body []byte, project, soFar string) (operation.Operation, error) {
	const mostItems = 10_000
	if whole := gjson.ParseBytes(body); countItems(whole, "errors")+countItems(whole, "workflows")+countItems(whole, "workflows", "children") > mostItems {
		return operation.Operation{}, problem.New(problem.BadRequest, "The pipeline has more than %d workflows, steps and errors; report it in parts with POST /operations", mostItems)
	}
	var p pipeline
	if err := Decode(body, &p); err != nil {
		return operation.Operation{}, err
	}
	if p.Number <= 0 || p.Status == "" {
		return operation.Operation{}, problem.New(problem.BadRequest,
			"The body is not a Woodpecker pipeline, as it lacks number or status; send the answer of GET /api/repos/{repo_id}/pipelines/{number}")
	}
	build := operation.Operation{
		Project: project, Type: "build", Resource: project, Steps: []operation.Step{}, PipelineID: max(p.ID, 0), IsSnapshot: true,
		Links:     operation.Links{CommitSHA: p.Commit, ExternalRef: strconv.FormatInt(p.Number, 10)},
		StartedAt: unixTime(p.Started), CompletedAt: unixTime(p.Finished),
	}
	build.Input, _ = json.Marshal(p.trigger) // strings cannot fail
	lastEnd := p.addSteps(&build)
	build.CompletedAt = cmp.Or(build.CompletedAt, unixTime(lastEnd))

	faults := p.faults()
	switch build.Status = p.verdict(soFar, len(faults) > 0); build.Status {
	case "":
		return build, problem.New(problem.BadRequest, "Pipeline %d is %.20s and no step has finished; post it from its last step", p.Number, p.Status)
	case operation.Running, operation.Completed:
		return build, nil
	default:
	}
	build.ErrorDetail = strings.Join(faults, "\n")
	if !slices.ContainsFunc(build.Steps, func(s operation.Step) bool { return s.Status == build.Status }) {
		if endStates[p.Status] == "" {
			p.Status = string(build.Status)
		}
		build.Error = "pipeline: " + append(faults, p.Status)[0]
	}
	return build, nil
}

// verdict is Woodpecker's own. A pipeline that posts itself has none yet, so it gets the one that will follow, once only the posting step is left.
func (p pipeline) verdict(soFar string, hasFaults bool) operation.Status {
	if status, hasEnded := endStates[p.Status]; hasEnded {
		return status
	}
	if p.Status == "skipped" {
		return operation.Cancelled
	}
	var outcomes []operation.Status
	var unfinished int
	for _, flow := range p.Workflows {
		// A workflow's state, like the status that a step is given, leaves out what 'failure: ignore' excuses. Its steps do not tell.
		if status, hasEnded := endStates[flow.State]; hasEnded || flow.State == "skipped" {
			outcomes = append(outcomes, status)
			continue
		}
		left := flow.stepsLeft()
		unfinished += left
		for _, child := range flow.Children {
			if status := endStates[child.State]; status == operation.Failed && soFar == "success" && left > 0 {
				outcomes = append(outcomes, operation.Completed)
			} else {
				outcomes = append(outcomes, status)
			}
		}
	}
	switch {
	case unfinished > 1, unfinished == 1 && !slices.ContainsFunc(p.Workflows, workflow.isRunningAStep):
		return operation.Running
	case slices.Contains(outcomes, operation.Cancelled): // which Woodpecker ranks above a failure
		return operation.Cancelled
	case hasFaults || soFar == "failure" || slices.Contains(outcomes, operation.Failed):
		return operation.Failed
	case slices.Contains(outcomes, operation.Completed):
		return operation.Completed
	case unfinished > 0:
		return operation.Running
	}
	return ""
}

func (w workflow) isRunningAStep() bool {
	for _, child := range w.Children {
		if child.State == "running" && child.Type != "service" {
			return true
		}
	}
	return false
}

// stepsLeft counts the steps that run or will. A service runs until the end, and a step that was passed over stays pending until then.
func (w workflow) stepsLeft() (left int) {
	isPassed := false
	for _, child := range slices.Backward(w.Children) {
		switch {
		case child.Type == "service":
		case child.State == "running":
			left, isPassed = left+1, true
		case child.State == "pending" && !isPassed:
			left++
		}
	}
	if left == 0 && w.State != "" {
		return 1 // it has yet to begin, or to be judged
	}
	return left
}

// addSteps adds the steps that ran to their end, and returns when the last one did.
func (p pipeline) addSteps(build *operation.Operation) (lastEnd int64) {
	for _, flow := range p.Workflows {
		for _, child := range flow.Children {
			status, ended := endStates[child.State]
			if !ended {
				continue
			}
			step := operation.Step{Name: child.Name, Status: status, StartedAt: unixTime(child.Started)}
			if child.Started > 0 && child.Finished >= child.Started {
				step.DurationMS = new((child.Finished - child.Started) * 1000)
			}
			if status != operation.Completed {
				step.Error = child.Error
				if child.ExitCode != 0 {
					step.Error = strings.TrimSuffix(fmt.Sprintf("exit code %d: %s", child.ExitCode, child.Error), ": ")
				}
			}
			build.Steps, lastEnd = append(build.Steps, step), max(lastEnd, child.Finished)
		}
	}
	return lastEnd
}

// faults returns what went wrong outside any step, such as a pipeline file that does not parse.
func (p pipeline) faults() (messages []string) {
	for _, fault := range p.Errors {
		if !fault.IsWarning {
			messages = append(messages, fault.Message)
		}
	}
	for _, flow := range p.Workflows {
		if flow.Error != "" && endStates[p.Status] != operation.Cancelled {
			messages = append(messages, flow.Name+": "+flow.Error)
		}
	}
	return messages
}
