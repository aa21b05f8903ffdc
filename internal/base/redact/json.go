package redact

import (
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
	first := len(out)
	for key, member := range container.ForEach {
		if len(out) > first {
			out = append(out, ',')
		}
		if isObject {
			out = append(safetext.AppendJSON(out, s.Text(key.Str)), ':')
		}
		if isObject && IsSecretKey(key.Str) {
			out = safetext.AppendJSON(out, Mark)
		} else {
			out = s.appendValue(out, member)
		}
	}
	return append(out, closing)
}
