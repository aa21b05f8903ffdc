package intake

import (
	"strings"

	"github.com/tidwall/gjson"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/operation"
)

// statusWords has the words that build systems use, beside our own.
var statusWords = map[string]operation.Status{
	"running": operation.Running, "pending": operation.Running,
	"completed": operation.Completed, "success": operation.Completed, "ok": operation.Completed,
	"failed": operation.Failed, "failure": operation.Failed, "error": operation.Failed,
	"cancelled": operation.Cancelled, "canceled": operation.Cancelled,
	"skipped": operation.Skipped,
}

// Operation reads an operation that was done elsewhere. What it leaves out stays empty, for its Update.
func Operation(body []byte) (report operation.Operation, err error) {
	if countItems(gjson.ParseBytes(body), "steps") > operation.MaxSteps {
		return report, problem.New(problem.BadRequest, "The operation has more than %d steps; report fewer", operation.MaxSteps)
	}
	if err := decodeStrict(body, &report); err != nil {
		return report, err
	}
	if strings.TrimSpace(report.Type) == "" {
		return report, problem.New(problem.BadRequest, `The operation needs a type, such as "build" or "component.add"`)
	}
	report.PipelineID = 0
	given := report.Status
	if report.Status = statusWords[strings.ToLower(string(given))]; given != "" && (report.Status == "" || report.Status == operation.Skipped) {
		return report, problem.New(problem.BadRequest, "The status is %.40q; use running, completed, failed or cancelled", given)
	}
	for i := range report.Steps {
		step := &report.Steps[i]
		if step.Status = statusWords[strings.ToLower(string(step.Status))]; step.Status == "" || step.Name == "" {
			return report, problem.New(problem.BadRequest, "Step %d needs a name, and a status: running, completed, failed, cancelled or skipped", i+1)
		}
	}
	return report, nil
}
