// Package operation keeps, in SQLite, how each change went, step by step.
package operation

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/oklog/ulid/v2"

	"ops-controller/internal/auditlog/record"
)

// Status is how an operation or a step stands.
type Status string

// The statuses. Only a step can be skipped.
const (
	Running   Status = "running"
	Completed Status = "completed"
	Failed    Status = "failed"
	Cancelled Status = "cancelled"
	Skipped   Status = "skipped"
)

// MaxSteps bounds the steps of one operation.
const MaxSteps = 500

// Operation is one change, made here or reported from elsewhere. Its JSON is both the API's and the stored form.
type Operation struct {
	ID          string `json:"id"`
	Project     string `json:"project"`
	Type        string `json:"type"`
	Resource    string `json:"resource"`
	Status      Status `json:"status"`
	Actor       string `json:"actor"`
	Principal   string `json:"principal"`
	RequestID   string `json:"request_id"`
	ExecutionID string `json:"execution_id"`
	Links
	StartedAt    Time            `json:"started_at"`
	CompletedAt  Time            `json:"completed_at"`
	DurationMS   *int64          `json:"duration_ms"`
	Input        json.RawMessage `json:"input"`
	Output       json.RawMessage `json:"output"`
	Error        string          `json:"error"`
	ErrorDetail  string          `json:"error_detail"`
	StepsSummary string          `json:"steps_summary"`
	Steps        []Step          `json:"steps"`
	Reported     bool            `json:"reported"`
	// Truncated says that something was cut to fit.
	Truncated bool `json:"truncated,omitempty"`
	// PipelineID tells apart Woodpecker pipelines that have one number in two repositories.
	PipelineID int64 `json:"pipeline_id,omitempty"`
	// IsSnapshot says that a report is another system's whole record at some moment, and not what its sender says has changed.
	IsSnapshot bool `json:"-"`

	// hasLongRef says that the stored key has the PipelineID, as another pipeline has the ExternalRef alone.
	hasLongRef bool
}

// Links tie an operation to what caused it.
type Links struct {
	TriggeredBy string `json:"triggered_by"`
	CommitSHA   string `json:"commit_sha"`
	ExternalRef string `json:"external_ref"`
}

// Step is one part of an operation.
type Step struct {
	Name        string          `json:"name"`
	Status      Status          `json:"status"`
	StartedAt   Time            `json:"started_at"`
	DurationMS  *int64          `json:"duration_ms"`
	Output      json.RawMessage `json:"output"`
	Error       string          `json:"error"`
	ErrorDetail string          `json:"error_detail"`
	Progress    *Progress       `json:"progress,omitempty"`
}

// Progress counts a download's bytes.
type Progress struct {
	Done  int64 `json:"done"`
	Total int64 `json:"total"`
}

// Time is written like an audit line's ts, and as null when zero.
type Time struct{ time.Time }

// Now returns the present moment. It keeps the monotonic clock, so durations survive a clock that steps.
func Now() Time { return Time{time.Now()} }

// MarshalJSON implements json.Marshaler.
func (t Time) MarshalJSON() ([]byte, error) {
	if t.IsZero() {
		return []byte("null"), nil
	}
	return json.Marshal(t.storable().UTC().Format(record.TimeLayout))
}

// storable brings a time that was worked out, such as a start from an end and a duration, within the years that can be read back.
func (t Time) storable() Time {
	switch year := t.UTC().Year(); {
	case year < 1:
		return Time{time.Time{}.Add(time.Millisecond)}
	case year > 9999:
		return Time{time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC)}
	}
	return t
}

// UnmarshalJSON implements json.Unmarshaler.
func (t *Time) UnmarshalJSON(text []byte) error {
	if string(text) == `""` {
		return nil
	}
	if err := t.Time.UnmarshalJSON(text); err != nil || t.UTC().Year() > 9999 || t.UTC().Year() < 1 {
		return fmt.Errorf("%.40s is not a time; use RFC 3339, such as 2026-02-15T10:30:00Z", text)
	}
	return nil
}

func millisBetween(start, end Time) *int64 {
	return new(max(end.Sub(start.Time).Milliseconds(), 0))
}

// NewID returns an id that sorts by time.
func NewID() string { return ulid.Make().String() }

// HasEnded reports whether the operation is no longer running.
func (o Operation) HasEnded() bool { return o.Status != Running }

// End closes the operation, and any step that is still open. cause is why it did not complete.
func (o *Operation) End(status Status, cause string) {
	o.Status, o.CompletedAt = status, Now()
	o.DurationMS = millisBetween(o.StartedAt, o.CompletedAt)
	for i := range o.Steps {
		if step := &o.Steps[i]; step.Status == Running {
			step.Status, step.Error = status, cause
		}
	}
	if o.explainFailure(); status != Completed && o.Error == "" {
		o.Error = o.Type + ": " + cause
	}
	if status != Completed && o.ErrorDetail == "" {
		o.ErrorDetail = cause
	}
}

// explainFailure takes the error from the first step that went wrong, unless one is given.
func (o *Operation) explainFailure() {
	i := slices.IndexFunc(o.Steps, func(step Step) bool { return step.Status == o.Status })
	if i < 0 || o.Status != Failed && o.Status != Cancelled {
		return
	}
	step := o.Steps[i]
	o.Error = cmp.Or(o.Error, step.Name+": "+cmp.Or(step.Error, string(step.Status)))
	o.ErrorDetail = cmp.Or(o.ErrorDetail, step.ErrorDetail)
}
