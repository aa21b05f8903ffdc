package operation

import (
	"cmp"
	"encoding/json"
	"slices"
	"time"

	"ops-controller/internal/base/problem"
)

// Update lays a report over the operation, and works out what neither of them says.
func (o *Operation) Update(report Operation) error {
	// One from just before or after the end differs by the step that posted it.
	if report.IsSnapshot && o.Status != "" && o.HasEnded() && (report.Status == o.Status || !report.HasEnded()) {
		return nil
	}
	if changed := o.contradiction(report); changed != "" {
		return problem.New(problem.Conflict, "Operation %s has ended as %s, and its audit line says so, so its %s cannot change; report a new run under a new external_ref",
			o.ID, o.Status, changed)
	}
	if o.Status != "" && o.HasEnded() {
		o.fillIn(report)
		return nil
	}
	for target, value := range map[*string]string{
		&o.Resource: report.Resource, &o.Actor: report.Actor, &o.RequestID: report.RequestID, &o.ExecutionID: report.ExecutionID,
		&o.TriggeredBy: report.TriggeredBy, &o.CommitSHA: report.CommitSHA, &o.Error: report.Error, &o.ErrorDetail: report.ErrorDetail,
	} {
		*target = cmp.Or(value, *target)
	}
	o.Truncated, o.PipelineID = o.Truncated || report.Truncated, cmp.Or(o.PipelineID, report.PipelineID)
	if report.Steps != nil {
		o.Steps = report.Steps
	}
	if report.Input != nil {
		o.Input = report.Input
	}
	if report.Output != nil {
		o.Output = report.Output
	}
	o.StartedAt, o.CompletedAt = cmp.Or(report.StartedAt, o.StartedAt), cmp.Or(report.CompletedAt, o.CompletedAt)
	o.DurationMS = cmp.Or(report.DurationMS, o.DurationMS)
	o.Status = cmp.Or(report.Status, o.Status, o.impliedStatus())
	o.explainFailure()
	o.completeTimes()
	return nil
}

// fillIn gives an ended operation the links and the details that it lacks. Its times and its error stay.
func (o *Operation) fillIn(report Operation) {
	o.CommitSHA, o.TriggeredBy = cmp.Or(o.CommitSHA, report.CommitSHA), cmp.Or(o.TriggeredBy, report.TriggeredBy)
	o.ErrorDetail, o.Truncated = cmp.Or(o.ErrorDetail, report.ErrorDetail), o.Truncated || report.Truncated
	if len(o.Steps) == 0 {
		o.Steps = report.Steps
	}
	if isAbsent(o.Input) {
		o.Input = report.Input
	}
	if isAbsent(o.Output) {
		o.Output = report.Output
	}
}

func isAbsent(document json.RawMessage) bool { return len(document) == 0 || string(document) == "null" }

// WithBulkOf returns the operation with the large parts that it had earlier, so that storing it takes little more room.
func (o Operation) WithBulkOf(earlier Operation) Operation {
	short := o
	short.Steps, short.Input, short.Output, short.ErrorDetail = earlier.Steps, earlier.Input, earlier.Output, earlier.ErrorDetail
	short.Truncated = o.Truncated || short.Hash() != o.Hash()
	return short
}

// contradiction names what a report would change of an ended operation.
func (o *Operation) contradiction(report Operation) string {
	if o.Status == "" || !o.HasEnded() {
		return ""
	}
	for _, member := range []struct{ name, has, given string }{
		{"status", string(o.Status), string(report.Status)}, {"resource", cmp.Or(o.Resource, o.Project), report.Resource}, {"actor", o.Actor, report.Actor},
		{"request_id", o.RequestID, report.RequestID}, {"execution_id", o.ExecutionID, report.ExecutionID}, {"error", o.Error, report.Error},
		{"commit_sha", cmp.Or(o.CommitSHA, report.CommitSHA), report.CommitSHA}, {"triggered_by", cmp.Or(o.TriggeredBy, report.TriggeredBy), report.TriggeredBy},
	} {
		if member.given != "" && member.given != member.has {
			return member.name
		}
	}
	if report.DurationMS != nil && o.DurationMS != nil && clampDuration(*report.DurationMS) != *o.DurationMS {
		return "duration_ms"
	}
	if o.Truncated {
		return "" // what was cut cannot be compared, and stays as it is
	}
	for _, member := range []struct {
		name       string
		has, given Operation
		isInBoth   bool
	}{
		{"steps", Operation{Steps: o.Steps}, Operation{Steps: report.Steps}, len(o.Steps) > 0 && len(report.Steps) > 0},
		{"input", Operation{Input: o.Input}, Operation{Input: report.Input}, !isAbsent(o.Input) && !isAbsent(report.Input)},
		{"output", Operation{Output: o.Output}, Operation{Output: report.Output}, !isAbsent(o.Output) && !isAbsent(report.Output)},
		{"error_detail", Operation{ErrorDetail: o.ErrorDetail}, Operation{ErrorDetail: report.ErrorDetail}, o.ErrorDetail != "" && report.ErrorDetail != ""},
	} {
		if member.isInBoth && member.has.Hash() != member.given.Hash() {
			return member.name
		}
	}
	return ""
}

func clampDuration(millis int64) int64 {
	const century = 100 * 365 * 24 * 3600 * 1000
	return min(max(millis, 0), century)
}

func (o *Operation) impliedStatus() Status {
	has := func(status Status) bool {
		return slices.ContainsFunc(o.Steps, func(step Step) bool { return step.Status == status })
	}
	switch {
	case has(Running):
		return Running
	case has(Failed) || o.Error != "":
		return Failed
	}
	return Completed
}

func (o *Operation) completeTimes() {
	if !o.HasEnded() {
		o.StartedAt, o.CompletedAt, o.DurationMS = cmp.Or(o.StartedAt, Now()), Time{}, nil
		return
	}
	var duration time.Duration
	if o.DurationMS != nil {
		o.DurationMS = new(clampDuration(*o.DurationMS))
		duration = time.Duration(*o.DurationMS) * time.Millisecond
	}
	o.CompletedAt = cmp.Or(o.CompletedAt, Now())
	o.StartedAt = cmp.Or(o.StartedAt, Time{o.CompletedAt.Add(-duration)})
	o.DurationMS = cmp.Or(o.DurationMS, millisBetween(o.StartedAt, o.CompletedAt))
}
