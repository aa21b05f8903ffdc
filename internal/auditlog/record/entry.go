// Package record knows what one audit line says: how an entry is encoded, and how a stored line is read.
package record

import (
	"crypto/sha256"
	"encoding/json"
	"strconv"

	"ops-controller/internal/base/redact"
	"ops-controller/internal/base/safetext"
)

const (
	// MaxLineBytes bounds a written line, line end included.
	MaxLineBytes = 64 << 10
	// TimeLayout is the form of "ts".
	TimeLayout = "2006-01-02T15:04:05.000Z"

	// frameBytes is the most that ts, seq, prev and the line end take.
	frameBytes   = len(`{"ts":"","seq":,"prev":""}`) + len(TimeLayout) + 18 + 2*sha256.Size + 1
	maxBodyBytes = MaxLineBytes - frameBytes
)

// The values of "result".
const (
	ResultOK    = "ok"
	ResultError = "error"
)

// The actors that are not callers.
const (
	ActorSystem    = "system"
	ActorAnonymous = "anonymous"
	ActorDocker    = "docker"
)

// The controller's own actions.
const (
	ActionConfigReload  = "config_reload"
	ActionAuthFailure   = "auth_failure"
	ActionRateLimited   = "rate_limited"
	ActionQuotaExceeded = "quota_exceeded"
	ActionBusy          = "busy"
	ActionLogin         = "login"
	ActionExport        = "audit_export"
	ActionRepair        = "audit_repair"
	ActionAcknowledge   = "audit_acknowledge"
	ActionKeyChange     = "key_change"
)

// Entry is a line before the log gives it ts, seq and prev.
// Its JSON form is not the line. It is how the operations database stores a line that is still owed.
type Entry struct {
	Action        string  `json:"action"`
	Resource      string  `json:"resource"`
	Actor         string  `json:"actor"`
	Result        string  `json:"result"`
	Detail        string  `json:"detail"`
	CorrelationID string  `json:"correlation_id"`
	Metadata      []Field `json:"metadata"`
	ResourceType  string  `json:"resource_type"`
	Project       string  `json:"project"`
	Principal     string  `json:"principal"`
	IP            string  `json:"ip"`
	ExecutionID   string  `json:"execution_id"`
	OperationID   string  `json:"operation_id"`
	Reported      bool    `json:"reported"`
	Observed      bool    `json:"observed,omitempty"`
}

// Field is one member of "metadata". Its value is JSON when that is set, else Text.
type Field struct {
	Key  string `json:"key"`
	Text string `json:"text"`
	// JSON must come from redact.Scrubber.JSON or from this package, as it is written unchanged.
	JSON json.RawMessage `json:"json,omitempty"`
}

// Text makes a metadata field with a string value.
func Text(key, value string) Field { return Field{Key: key, Text: value} }

// Exact is Text for a value of the controller's own that must not be redacted, whatever it looks like.
func Exact(key, value string) Field { return Field{Key: key, JSON: safetext.AppendJSON(nil, value)} }

// Number makes a metadata field with an integer value.
func Number[N int | int64 | uint64](key string, value N) Field {
	return Field{Key: key, JSON: strconv.AppendInt(nil, int64(value), 10)}
}

// Switch makes a metadata field that is true or false.
func Switch(key string, value bool) Field {
	return Field{Key: key, JSON: strconv.AppendBool(nil, value)}
}

// StoredSize returns the most bytes that a line with this body takes.
func StoredSize(bodyBytes int) int64 { return int64(bodyBytes + frameBytes) }

// MaxSize returns the bytes that the entry's line takes with the longest seq.
func (e *Entry) MaxSize() int64 {
	return StoredSize(len(e.AppendBody(nil, &redact.Scrubber{})))
}

// AppendBody appends the members that stand between ts and seq, cutting values until they fit.
func (e *Entry) AppendBody(out []byte, scrubber *redact.Scrubber) []byte {
	enc := encoder{out: out, scrubber: scrubber, valueLimit: maxBodyBytes}
	metadata := e.Metadata
	for {
		enc.entry(e, metadata)
		if len(enc.out)-len(out) <= maxBodyBytes {
			return enc.out
		}
		enc.out, enc.truncated = enc.out[:len(out)], true
		// Below this length ids would be cut, so the number of fields gives way instead.
		if enc.valueLimit > 256 {
			enc.valueLimit = enc.valueLimit * 3 / 4
		} else {
			metadata = metadata[:len(metadata)*3/4]
		}
	}
}

type encoder struct {
	out        []byte
	scrubber   *redact.Scrubber
	valueLimit int
	truncated  bool
}

func (c *encoder) entry(e *Entry, metadata []Field) {
	c.member(`,"action":`, e.Action)
	c.member(`,"resource":`, e.Resource)
	c.member(`,"actor":`, e.Actor)
	c.member(`,"result":`, e.Result)
	c.member(`,"detail":`, e.Detail)
	c.optional(`,"correlation_id":`, e.CorrelationID)
	c.metadata(metadata)
	c.optional(`,"resource_type":`, e.ResourceType)
	c.optional(`,"project":`, e.Project)
	if e.Principal != "" {
		// Roles rest on this name, so it is never altered. The config bounds its length.
		c.out = safetext.AppendJSON(append(c.out, `,"principal":`...), e.Principal)
	}
	c.optional(`,"ip":`, e.IP)
	c.optional(`,"execution_id":`, e.ExecutionID)
	c.optional(`,"operation_id":`, e.OperationID)
	if e.Reported {
		c.out = append(c.out, `,"reported":true`...)
	}
	if e.Observed {
		c.out = append(c.out, `,"observed":true`...)
	}
}

func (c *encoder) metadata(fields []Field) {
	if c.truncated {
		fields = append(fields[:len(fields):len(fields)], Field{Key: "truncated", JSON: []byte("true")})
	}
	if len(fields) == 0 {
		return
	}
	separator := `,"metadata":{`
	for _, field := range fields {
		c.member(separator, field.Key)
		separator = ","
		switch {
		case field.JSON == nil:
			c.member(":", field.Text)
		case len(field.JSON) > c.valueLimit:
			c.member(":", string(field.JSON))
		default:
			c.out = append(append(c.out, ':'), field.JSON...)
		}
	}
	c.out = append(c.out, '}')
}

func (c *encoder) optional(prefix, value string) {
	if value != "" {
		c.member(prefix, value)
	}
}

func (c *encoder) member(prefix, value string) {
	c.out = safetext.AppendJSON(append(c.out, prefix...), safetext.Cut(c.scrubber.Text(value), c.valueLimit))
}
