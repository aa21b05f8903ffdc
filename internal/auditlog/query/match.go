package query

import (
	"slices"
	"strings"

	"ops-controller/internal/auditlog/record"

	"github.com/tidwall/gjson"
	"golang.org/x/text/unicode/norm"
)

// Matches reports whether the filter selects a line that record.IsObject accepts.
func (f *Filter) Matches(line []byte) bool {
	entry := record.Parse(line)
	for _, term := range f.Terms {
		if !term.holds(entry) {
			return false
		}
	}
	if !isAsWanted(f.Reported, entry, "reported") || !isAsWanted(f.Observed, entry, "observed") || f.Within != nil && !f.Within.holds(entry) {
		return false
	}
	if !f.Since.IsZero() || !f.Until.IsZero() {
		at, ok := record.TimeOf(line)
		if !ok || !f.Since.IsZero() && at.Before(f.Since) || !f.Until.IsZero() && !at.Before(f.Until) {
			return false
		}
	}
	if f.Text == "" {
		return true
	}
	text := Fold(f.Text)
	return !EachValue(entry, func(value string) bool { return !strings.Contains(Fold(value), text) })
}

func isAsWanted(wanted *bool, entry gjson.Result, mark string) bool {
	return wanted == nil || *wanted == (entry.Get(mark).Type == gjson.True)
}

func (t Term) holds(entry gjson.Result) bool {
	if len(t.OrObserved) > 0 && entry.Get("observed").Type == gjson.True && entry.Get("resource_type").Str == "service" && slices.Contains(t.OrObserved, entry.Get("resource").Str) {
		return true
	}
	value := entry.Get(t.Field)
	if value.Type != gjson.String {
		return false
	}
	if slices.Contains(t.Values, value.Str) {
		return true
	}
	return t.Field == "resource" && slices.ContainsFunc(PulledServices(entry), func(service string) bool {
		return slices.Contains(t.Values, service)
	})
}

// PulledServices returns the members of a pull line's resource, if it lists several.
func PulledServices(entry gjson.Result) []string {
	resource := entry.Get("resource").Str
	if !strings.Contains(resource, ",") || entry.Get("action").Str != "pull" {
		return nil
	}
	return strings.Split(resource, ",")
}

// Fold removes the difference of case, and of how an accent is encoded. The way through upper case joins forms such as σ and ς.
func Fold(text string) string { return norm.NFC.String(strings.ToLower(strings.ToUpper(text))) }

// EachValue passes every value at any depth to visit as text, and reports whether visit always returned true.
func EachValue(value gjson.Result, visit func(string) bool) bool {
	switch value.Type {
	case gjson.String:
		return visit(value.Str)
	case gjson.JSON:
		more := true
		value.ForEach(func(_, member gjson.Result) bool {
			more = EachValue(member, visit)
			return more
		})
		return more
	default:
		return visit(value.Raw)
	}
}
