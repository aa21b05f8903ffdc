// Package operation keeps, in SQLite, how each change went, step by step.
package operation

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/oklog/ulid/v2"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/base/safetext"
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

const (
	maxTextBytes   = 1 << 10
	maxDetailBytes = 10 << 10
	// MaxSteps bounds the steps of one operation.
	MaxSteps = 500
)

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
	return json.Marshal(t.UTC().Format(record.TimeLayout))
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

// tidied returns the operation as it may be stored and shown: without secrets, within its bounds, and summarised.
func (o Operation) tidied(scrubber *redact.Scrubber) Operation {
	line := func(texts ...*string) {
		for _, text := range texts {
			*text = safetext.Cut(strings.ToValidUTF8(scrubber.Text(*text), "\ufffd"), maxTextBytes)
		}
	}
	failure := func(summary, detail *string) {
		if one := safetext.OneLine(*summary); *detail == "" && (one != strings.TrimSpace(*summary) || len(one) > maxTextBytes) {
			*detail = *summary
		}
		*summary = safetext.OneLine(*summary)
		line(summary)
		*detail = safetext.Cut(strings.ToValidUTF8(scrubber.Text(*detail), "\ufffd"), maxDetailBytes)
	}
	document := func(value json.RawMessage) json.RawMessage {
		if len(value) == 0 {
			return nil
		}
		return scrubber.JSON(string(value))
	}
	line(&o.Project, &o.Type, &o.Resource, &o.Actor, &o.RequestID, &o.ExecutionID, &o.TriggeredBy, &o.CommitSHA, &o.ExternalRef)
	failure(&o.Error, &o.ErrorDetail)
	o.Input, o.Output = document(o.Input), document(o.Output)
	o.Steps = append([]Step{}, o.Steps...)
	summary := make([]string, len(o.Steps))
	for i := range o.Steps {
		step := &o.Steps[i]
		line(&step.Name)
		failure(&step.Error, &step.ErrorDetail)
		step.Output, summary[i] = document(step.Output), step.Name+" "+step.Status.Mark()
	}
	o.StepsSummary = strings.Join(summary, " → ")
	return o
}
