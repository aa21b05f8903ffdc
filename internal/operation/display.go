package operation

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/docker/go-units"
)

// Mark returns the sign for a status, which does not rely on colour.
func (s Status) Mark() string {
	return map[Status]string{Running: "…", Completed: "✓", Failed: "✗", Cancelled: "⊘", Skipped: "–"}[s]
}

// Took words a duration_ms for people, or gives "" if there is none yet.
func Took(millis *int64) string {
	if millis == nil {
		return ""
	}
	switch took := time.Duration(*millis) * time.Millisecond; {
	case took < time.Second:
		return fmt.Sprintf("%dms", *millis)
	case took < time.Minute:
		return fmt.Sprintf("%.1fs", took.Seconds())
	default:
		return took.Round(time.Second).String()
	}
}

func (p Progress) String() string {
	const digits = 3
	return fmt.Sprintf("%.0f%% (%s of %s)", 100*float64(p.Done)/float64(max(p.Total, 1)),
		units.HumanSizeWithPrecision(float64(p.Done), digits), units.HumanSizeWithPrecision(float64(p.Total), digits))
}

// OutputText returns the step's output for people: a string without its quotes, anything else as JSON.
func (s Step) OutputText() string {
	var text string
	if json.Unmarshal(s.Output, &text) != nil {
		return string(s.Output)
	}
	return text
}

// ReportedMark goes before whatever another program only says that it did. It comes first, where no narrow column cuts it off.
const ReportedMark = "(reported) "

// Kind returns the type, marked if the operation was reported.
func (o Operation) Kind() string {
	if o.Reported {
		return ReportedMark + o.Type
	}
	return o.Type
}

// Fact is one labelled value of an operation. Key is its JSON name.
type Fact struct{ Key, Label, Value string }

// Facts returns who did the operation and what it is tied to, less what is unknown.
func (o Operation) Facts() []Fact {
	return slices.DeleteFunc([]Fact{
		{"id", "Operation", o.ID},
		{"project", "Project", o.Project},
		{"actor", "Actor", o.Actor},
		{"principal", "Token", o.Principal},
		{"execution_id", "Execution", o.ExecutionID},
		{"request_id", "Request", o.RequestID},
		{"triggered_by", "Triggered by", o.TriggeredBy},
		{"commit_sha", "Commit", o.CommitSHA},
		{"external_ref", "Reference", o.ExternalRef},
	}, func(fact Fact) bool { return fact.Value == "" })
}

// ExtraDetail returns the error's detail, less a first line that only repeats the error.
func (o Operation) ExtraDetail() string {
	first, rest, _ := strings.Cut(strings.TrimSpace(o.ErrorDetail), "\n")
	_, cause, _ := strings.Cut(o.Error, ": ")
	if strings.HasSuffix(o.Error, first) || cause != "" && strings.Contains(strings.ToLower(first), strings.ToLower(cause)) && len(first) < 2*len(o.Error)+40 {
		return rest
	}
	return o.ErrorDetail
}
