package operation

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"strings"

	"ops-controller/internal/base/redact"
	"ops-controller/internal/base/safetext"
)

// What an operation may store.
const (
	maxTextBytes     = 1 << 10
	maxDetailBytes   = 10 << 10
	maxDocumentBytes = 64 << 10
	// MaxStoredBytes bounds the whole, as JSON. Past it, the steps' texts are cut shorter and shorter.
	MaxStoredBytes = 256 << 10
)

// tidier takes the secrets out of texts, and cuts each to its limit divided by squeeze.
type tidier struct {
	scrubber *redact.Scrubber
	squeeze  int
	hasCut   bool
}

func (t *tidier) cut(text string, limit int) string {
	const least = 24
	short := safetext.Cut(text, max(limit/t.squeeze, least))
	t.hasCut = t.hasCut || short != text
	return short
}

func (t *tidier) text(text string, limit int) string {
	return t.cut(strings.ToValidUTF8(t.scrubber.Text(text), "\ufffd"), limit)
}

func (t *tidier) lines(texts ...*string) {
	for _, text := range texts {
		*text = t.text(*text, maxTextBytes)
	}
}

func (t *tidier) failure(summary, detail *string) {
	// The summary's lines are joined only after this, as a secret in YAML or an env file ends with its line.
	whole := t.text(*summary, maxDetailBytes)
	one := safetext.OneLine(whole)
	if *detail == "" && (one != strings.TrimSpace(whole) || len(one) > maxTextBytes) {
		*detail = whole
	}
	*summary, *detail = t.cut(one, maxTextBytes), t.text(*detail, maxDetailBytes)
}

// document turns JSON that is too long into a string with its start.
func (t *tidier) document(value json.RawMessage) json.RawMessage {
	if len(value) == 0 {
		return nil
	}
	value = t.scrubber.JSON(string(value))
	if len(value) <= maxDocumentBytes/t.squeeze {
		return value
	}
	// Only quotes and backslashes are left to escape, so the string is at most twice as long as its text.
	limit := maxDocumentBytes/2 - len(`""`)
	return safetext.AppendJSON(nil, t.cut(string(value), limit))
}

// tidied returns the operation as it may be stored and shown: without secrets, within its bounds, and summarised.
func (o Operation) tidied(scrubber *redact.Scrubber) Operation {
	t := &tidier{scrubber: scrubber, squeeze: 1}
	t.lines(&o.Project, &o.Type, &o.Resource, &o.Actor, &o.RequestID, &o.ExecutionID, &o.TriggeredBy, &o.CommitSHA, &o.ExternalRef)
	t.failure(&o.Error, &o.ErrorDetail)
	o.Input, o.Output = t.document(o.Input), t.document(o.Output)
	t.hasCut = t.hasCut || len(o.Steps) > MaxSteps
	o.StartedAt, o.Steps = o.StartedAt.storable(), append([]Step{}, o.Steps[:min(len(o.Steps), MaxSteps)]...)
	for summary := make([]string, len(o.Steps)); ; t.squeeze *= 4 {
		for i := range o.Steps {
			step := &o.Steps[i]
			t.lines(&step.Name)
			t.failure(&step.Error, &step.ErrorDetail)
			step.Output, summary[i] = t.document(step.Output), step.Name+" "+step.Status.Mark()
		}
		o.StepsSummary, o.Truncated = strings.Join(summary, " → "), o.Truncated || t.hasCut
		if len(encode(o)) <= MaxStoredBytes {
			return o
		}
		if t.squeeze > maxDocumentBytes { // the steps are as short as they can be, so the last ones go
			o.Steps, t.squeeze, t.hasCut = o.Steps[:len(o.Steps)*3/4], t.squeeze/4, true
			o.Input, o.Output, o.ErrorDetail, summary = t.document(o.Input), t.document(o.Output), t.cut(o.ErrorDetail, maxDetailBytes), summary[:len(o.Steps)]
		}
	}
}

// Short returns the links with a little more than is stored, so that a secret at the cut is still known.
func (l Links) Short() Links {
	for _, text := range []*string{&l.TriggeredBy, &l.CommitSHA, &l.ExternalRef} {
		*text = safetext.Cut(*text, 2*maxTextBytes)
	}
	return l
}

// encode returns the stored form. encoding/json would spell each < and & in six bytes.
func encode(o Operation) []byte {
	var document bytes.Buffer
	encoder := json.NewEncoder(&document)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(o) // its raw parts have been through the scrubber, which gives valid JSON
	return bytes.TrimSuffix(document.Bytes(), []byte("\n"))
}

// Hash tells whether an operation has changed.
func (o Operation) Hash() [sha256.Size]byte { return sha256.Sum256(encode(o)) }
