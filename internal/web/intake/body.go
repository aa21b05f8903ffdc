// Package intake reads what other programs send: request bodies, events, operations and pipelines.
// Its errors are ones that the sender can act on.
package intake

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"ops-controller/internal/base/problem"
)

// The bounds of a body.
const (
	MaxBodyBytes = 1 << 20
	MaxDepth     = 32
)

// CheckDepth refuses nesting beyond MaxDepth, before any parser recurses into it.
func CheckDepth(body []byte) error {
	depth, inString := 0, false
	for i := 0; i < len(body); i++ {
		switch b := body[i]; {
		case inString && b == '\\':
			i++
		case b == '"':
			inString = !inString
		case inString:
		case b == '{' || b == '[':
			if depth++; depth > MaxDepth {
				return problem.New(problem.BadRequest, "The body is nested more than %d levels deep; flatten it", MaxDepth)
			}
		case b == '}' || b == ']':
			depth--
		}
	}
	return nil
}

// countItems counts what the lists at a path hold, before any is decoded. As encoding/json does, it takes a key in any case, and each time that it stands.
func countItems(value gjson.Result, path ...string) (count int) {
	for key, member := range value.ForEach {
		if !value.IsObject() || !strings.EqualFold(key.Str, path[0]) || !member.IsArray() {
			continue
		}
		for _, item := range member.ForEach {
			if len(path) == 1 {
				count++
			} else {
				count += countItems(item, path[1:]...)
			}
		}
	}
	return count
}

// errNotUTF8 is for text whose bytes break the JSON, as those of Shift-JIS do that equal a backslash.
var errNotUTF8 = problem.New(problem.BadRequest, "The body is not UTF-8, and so not valid JSON; convert it first, as with 'iconv -f SHIFT_JIS -t UTF-8'")

// Decode reads one JSON object into target, and ignores unknown keys. An empty body is an empty object.
func Decode[T any](body []byte, target *T) error {
	if len(bytes.TrimSpace(body)) == 0 {
		return nil
	}
	err := json.Unmarshal(body, target)
	if err != nil && !utf8.Valid(body) && !json.Valid(body) {
		return errNotUTF8
	}
	return explain(err)
}

// decodeStrict is Decode for a record that is kept, where an ignored key would be lost data.
func decodeStrict[T any](body []byte, target *T) error {
	if err := Decode(body, new(T)); err != nil || len(bytes.TrimSpace(body)) == 0 {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	return explain(decoder.Decode(target))
}

var kindNames = map[reflect.Kind]string{
	reflect.Bool: "true or false", reflect.String: "a string", reflect.Slice: "a list", reflect.Struct: "an object",
	reflect.Int: "a whole number", reflect.Int64: "a whole number",
}

func explain(err error) error {
	if err == nil {
		return nil
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		subject := "The body"
		if wrong.Field != "" {
			subject = "The body's " + wrong.Field
		}
		return problem.New(problem.BadRequest, "%s must be %s, not a JSON %s", subject, kindNames[wrong.Type.Kind()], wrong.Value)
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return problem.New(problem.BadRequest, "The body is not valid JSON at byte %d: %v", syntax.Offset, err)
	}
	return problem.New(problem.BadRequest, "Cannot read the body: %s", strings.TrimPrefix(err.Error(), "json: "))
}

// WithPlainSwitches spells an action's confirm and dry_run as JSON's true or false, where they came as "true" or 1, which the Python controller took.
func WithPlainSwitches(body []byte) []byte {
	words := map[string]string{`"true"`: "true", `"1"`: "true", "1": "true", `"false"`: "false", `"0"`: "false", "0": "false"}
	for _, name := range []string{"confirm", "dry_run"} {
		if given := gjson.GetBytes(body, name); given.Index > 0 && words[strings.ToLower(given.Raw)] != "" {
			body = slices.Concat(body[:given.Index], []byte(words[strings.ToLower(given.Raw)]), body[given.Index+len(given.Raw):])
		}
	}
	return body
}
