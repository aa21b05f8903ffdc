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
	first, previous, valueName := len(out), "", NameOfValue(container)
	for key, member := range container.ForEach {
		if len(out) > first {
			out = append(out, ',')
		}
		name := key.Str
		if isObject {
			out = append(safetext.AppendJSON(out, s.Text(key.Str)), ':')
			name = valueName(name)
		} else if member.Type == gjson.String && strings.HasPrefix(previous, "--") && !strings.Contains(previous, "=") {
			name = previous // as in ["--password","x"]
		}
		if previous = member.Str; IsSecret(name, textOf(member)) {
			out = safetext.AppendJSON(out, Mark)
		} else {
			out = s.appendValue(out, member)
		}
	}
	return append(out, closing)
}

// NameOfValue returns what each key of an object stands for: itself, but for "value" in {"name":"DB_PASS","value":"x"}.
func NameOfValue(object gjson.Result) func(key string) string {
	name := ""
	return func(key string) string {
		if !strings.EqualFold(key, "value") {
			return key
		}
		if name == "" {
			name = key
			for other, member := range object.ForEach {
				if (strings.EqualFold(other.Str, "name") || strings.EqualFold(other.Str, "key")) && secrecyOf(member.Str) != harmless {
					name = member.Str
				}
			}
		}
		return name
	}
}

func textOf(value gjson.Result) string {
	if value.Type == gjson.String {
		return value.Str
	}
	return value.Raw
}
