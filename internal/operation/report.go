package operation

import (
	"cmp"
	"slices"
	"time"

	"ops-controller/internal/base/problem"
)

// Update lays a report over the operation, and works out what neither of them says.
func (o *Operation) Update(report Operation) error {
	if o.Status != "" && o.HasEnded() && report.Status != "" && report.Status != o.Status {
		return problem.New(problem.Conflict, "Operation %s has ended as %s, and its audit line says so; report a new run under a new external_ref", o.ID, o.Status)
	}
	for target, value := range map[*string]string{
		&o.Resource: report.Resource, &o.Actor: report.Actor, &o.RequestID: report.RequestID, &o.ExecutionID: report.ExecutionID,
		&o.TriggeredBy: report.TriggeredBy, &o.CommitSHA: report.CommitSHA, &o.Error: report.Error, &o.ErrorDetail: report.ErrorDetail,
	} {
		*target = cmp.Or(value, *target)
	}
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
		const century = 100 * 365 * 24 * 3600 * 1000
		o.DurationMS = new(min(max(*o.DurationMS, 0), century))
		duration = time.Duration(*o.DurationMS) * time.Millisecond
	}
	o.CompletedAt = cmp.Or(o.CompletedAt, Now())
	o.StartedAt = cmp.Or(o.StartedAt, Time{o.CompletedAt.Add(-duration)})
	o.DurationMS = cmp.Or(o.DurationMS, millisBetween(o.StartedAt, o.CompletedAt))
}
