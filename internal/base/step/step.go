// Package step lets the code that does work tell how it is going, without knowing who listens.
package step

// Recorder is told of each step as it begins.
type Recorder interface {
	Begin(name string) Step
}

// Step is one part of an operation.
type Step interface {
	// Progress gives a download's bytes so far, and in all.
	Progress(done, total int64)
	End(output string, err error)
}

// Run does work as one step.
func Run(steps Recorder, name string, work func(Step) (output string, err error)) error {
	current := steps.Begin(name)
	output, err := work(current)
	current.End(output, err)
	return err
}

// DetailedError carries more than fits the one line of an error, such as a container's last log lines.
type DetailedError struct {
	Err    error
	Detail string
}

func (e *DetailedError) Error() string { return e.Err.Error() }
func (e *DetailedError) Unwrap() error { return e.Err }

// Discard is the Recorder of work that is not an operation.
type Discard struct{}

// Begin implements Recorder.
func (d Discard) Begin(string) Step { return d }

// Progress implements Step.
func (Discard) Progress(_, _ int64) {}

// End implements Step.
func (Discard) End(string, error) {}
