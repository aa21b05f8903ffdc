package intake

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"ops-controller/internal/auditlog/record"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/problem"
	"ops-controller/internal/base/redact"
)

// MaxEvents bounds one request.
const MaxEvents = 1000

// Events reads one object, an array or JSON Lines, whose depth has been checked. One bad event refuses all.
func Events(body []byte, sender auth.Caller, scrubber *redact.Scrubber) ([]record.Entry, error) {
	events, err := split(body)
	switch {
	case err != nil:
		return nil, err
	case len(events) == 0:
		return nil, problem.New(problem.BadRequest, `The body has no event; send {"action":…,"resource":…,"result":…}, an array of those, or one a line`)
	case len(events) > MaxEvents:
		return nil, problem.New(problem.BadRequest, "The body has more than %d events; send them in several requests", MaxEvents)
	case int64(len(events))*stampBytes(sender) > maxStampBytes:
		return nil, problem.New(problem.TooLarge, "Each line repeats X-Actor and the ids, which for these events is over 4 MiB; shorten those, or send fewer at a time")
	}
	entries := make([]record.Entry, len(events))
	for i, event := range events {
		if entries[i], err = parseEvent(event, sender, scrubber); err != nil {
			return nil, problem.New(problem.BadRequest, "Event %d: %v; no event was recorded", i+1, err)
		}
	}
	return entries, nil
}

// split stops soon after MaxEvents, so that a megabyte of tiny values costs little.
func split(body []byte) (events []gjson.Result, err error) {
	add := func(value gjson.Result) {
		if !value.IsArray() {
			events = append(events, value)
			return
		}
		value.ForEach(func(_, event gjson.Result) bool {
			events = append(events, event)
			return len(events) <= MaxEvents
		})
	}
	if gjson.ValidBytes(body) {
		add(gjson.ParseBytes(body))
		return events, nil
	}
	for decoder := json.NewDecoder(bytes.NewReader(body)); len(events) <= MaxEvents; {
		var value json.RawMessage
		if err := decoder.Decode(&value); errors.Is(err, io.EOF) {
			break
		} else if err != nil && !utf8.Valid(body) {
			return nil, errNotUTF8
		} else if err != nil {
			rest := bytes.TrimLeft(body[decoder.InputOffset():], " \t\r\n")
			line := 1 + bytes.Count(body[:len(body)-len(rest)], []byte("\n"))
			return nil, problem.New(problem.BadRequest, "The JSON that begins on line %d is not valid: %v; no event was recorded", line, err)
		}
		add(gjson.ParseBytes(value))
	}
	return events, nil
}

func parseEvent(event gjson.Result, sender auth.Caller, scrubber *redact.Scrubber) (record.Entry, error) {
	entry := record.Entry{
		Actor: sender.Actor, Principal: sender.Name, IP: sender.IP,
		CorrelationID: sender.RequestID, ExecutionID: sender.ExecutionID, Reported: true,
	}
	if !event.IsObject() {
		return entry, errors.New("it must be a JSON object")
	}
	// The sender's own metadata goes first, so that it keeps its keys where they collide.
	metadata := fields{scrubber: scrubber}
	if given := event.Get("metadata"); given.IsObject() {
		nameOf := redact.NameOfValue(given)
		for key, value := range given.ForEach {
			if name := nameOf(key.Str); name != key.Str && redact.IsSecret(name, value.String()) {
				value = gjson.Result{Type: gjson.String, Str: redact.Mark}
			}
			metadata.add(key.Str, value)
		}
	} else if given.Type != gjson.Null {
		return entry, errors.New("metadata must be an object")
	}
	for key, value := range event.ForEach {
		switch target := textMember(&entry, key.Str); {
		case key.Str == "metadata":
		case key.Str == "ts":
			metadata.add("occurred_at", value)
		case target == nil:
			metadata.add(key.Str, value)
		case value.Type == gjson.Number:
			*target = value.Raw
		case value.Type != gjson.String && value.Type != gjson.Null:
			return entry, fmt.Errorf("%s must be a string", key.Str)
		case value.Str != "":
			*target = value.Str
		}
	}
	entry.Metadata = metadata.list
	for _, required := range [...]string{"action", "resource", "result"} {
		if strings.TrimSpace(*textMember(&entry, required)) == "" {
			return entry, fmt.Errorf("%s is required", required)
		}
	}
	switch strings.ToLower(strings.TrimSpace(entry.Result)) {
	case record.ResultOK, "success":
		entry.Result = record.ResultOK
	case record.ResultError, "failed":
		entry.Result = record.ResultError
	default:
		return entry, fmt.Errorf("result is %.40q; use ok, error, success or failed", entry.Result)
	}
	return entry, nil
}

// textMember returns the member that a sender may set under this key, or nil.
func textMember(entry *record.Entry, key string) *string {
	switch key {
	case "action":
		return &entry.Action
	case "resource":
		return &entry.Resource
	case "result":
		return &entry.Result
	case "actor":
		return &entry.Actor
	case "detail":
		return &entry.Detail
	case "resource_type":
		return &entry.ResourceType
	case "project":
		return &entry.Project
	case "correlation_id":
		return &entry.CorrelationID
	case "execution_id":
		return &entry.ExecutionID
	}
	return nil
}

// maxFields is more than a line has room for, so an event that reaches it is marked as truncated.
const maxFields = record.MaxLineBytes / len(`"a":0`)

// fields builds metadata in which no key stands twice, since readers disagree on which one counts.
type fields struct {
	scrubber *redact.Scrubber
	list     []record.Field
	uses     map[string]int
}

func (f *fields) add(key string, value gjson.Result) {
	if len(f.list) > maxFields {
		return
	}
	field := record.Field{Key: key}
	switch {
	case redact.IsSecret(key, value.String()):
		field.Text = redact.Mark
	case value.Type == gjson.String:
		field.Text = value.Str
	default:
		field.JSON = f.scrubber.JSON(value.Raw)
	}
	if f.uses == nil {
		f.uses = map[string]int{}
	}
	for f.uses[field.Key] > 0 {
		f.uses[key]++
		field.Key = fmt.Sprintf("%s_%d", key, f.uses[key])
	}
	f.uses[field.Key]++
	f.list = append(f.list, field)
}
