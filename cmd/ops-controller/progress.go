package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"

	"ops-controller/internal/action"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/cli/client"
	"ops-controller/internal/cli/terminal"
	"ops-controller/internal/operation"
)

// followSteps draws an accepted action's steps as they happen, and returns the answer that waiting would have given.
func (a *app) followSteps(ctx context.Context, c *client.Client, accepted action.Answer) (action.Answer, error) {
	var op operation.Operation
	printed := 0
	err := c.Events(ctx, client.Request{Path: "/operations/" + url.PathEscape(accepted.OperationID) + "/events"}, func(event client.Event) error {
		if event.Name == client.Opened {
			return nil
		}
		op = operation.Operation{}
		if err := json.Unmarshal(event.Data, &op); err != nil {
			return err
		}
		for ; printed < len(op.Steps) && op.Steps[printed].Status != operation.Running; printed++ {
			step := op.Steps[printed]
			a.messages.Status("")
			a.messages.Line(mark(step.Status), terminal.Cell{Text: step.Name}, terminal.Cell{Text: operation.Took(step.DurationMS), Colour: terminal.Dim})
		}
		if printed < len(op.Steps) {
			a.messages.Status(stepStatus(op.Steps[printed]))
		}
		return nil
	})
	a.messages.Status("")
	switch {
	case op.Status == operation.Completed:
		return accepted, json.Unmarshal(op.Output, &accepted)
	case op.Status != "" && op.HasEnded():
		a.messages.Paragraph("  ", terminal.Dim, op.ExtraDetail())
		return accepted, &problem.Error{Code: problem.Failed, Detail: op.Error, OperationID: op.ID}
	case ctx.Err() != nil:
		return accepted, errors.New("it goes on; stop it with: ops-controller operations cancel " + accepted.OperationID)
	}
	return accepted, &problem.Error{Code: problem.Failed, Detail: "lost sight of the operation: " + err.Error(), OperationID: accepted.OperationID}
}

func stepStatus(step operation.Step) string {
	if step.Progress == nil {
		return step.Status.Mark() + " " + step.Name
	}
	return terminal.Bar(step.Progress.Done, step.Progress.Total) + " " + step.Progress.String() + " " + step.Name
}

func mark(status operation.Status) terminal.Cell {
	return terminal.Cell{Text: status.Mark(), Colour: coloured(string(status)).Colour}
}
