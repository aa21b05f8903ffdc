package redact

import (
	"strings"

	"github.com/tidwall/gjson"

	"ops-controller/internal/base/safetext"
)

// JSON returns a valid JSON document in compact form, with the values under secret keys
// replaced and all other text scrubbed. Key order and the spelling of numbers are kept.
func (s *Scrubber) JSON(document string) []byte {
	return s.appendValue(make([]byte, 0, len(document)), gjson.Parse(document))
}

func (s *Scrubber) appendValue(out []byte, value gjson.Result) []byte {
	switch value.Type {
	case gjson.String:
		return safetext.AppendJSON(out, s.Text(value.Str))
	case gjson.JSON:
		return s.appendMembers(out, value)
	default:
		return append(out, value.Raw...)
	}
}

func (s *Scrubber) appendMembers(out []byte, container gjson.Result) []byte {
	isObject := container.IsObject()
	opening, closing := byte('['), byte(']')
	if isObject {
		opening, closing = '{', '}'
	}
	out = append(out, opening)
	first, previous := len(out), ""
	for key, member := range container.ForEach {
		if len(out) > first {
			out = append(out, ',')
		}
		if isObject {
			out = append(safetext.AppendJSON(out, s.Text(key.Str)), ':')
		}
		if isObject && IsSecret(key.Str, textOf(member)) || member.Type == gjson.String && namesNext(previous, isObject, key.Str) && IsSecret(previous, member.Str) {
			out = safetext.AppendJSON(out, Mark)
		} else {
			out = s.appendValue(out, member)
		}
		if previous = member.Str; isObject && !strings.EqualFold(key.Str, "name") && !strings.EqualFold(key.Str, "key") {
			previous = ""
		}
	}
	return append(out, closing)
}

// namesNext reports whether the string before a member is that member's name, as in ["--password","x"] or {"name":"DB_PASS","value":"x"}.
func namesNext(previous string, isObject bool, key string) bool {
	if isObject {
		return strings.EqualFold(key, "value")
	}
	return strings.HasPrefix(previous, "--") && !strings.Contains(previous, "=")
}

func textOf(value gjson.Result) string {
	if value.Type == gjson.String {
		return value.Str
	}
	return value.Raw
}
