package compat

import (
	"reflect"
	"slices"
	"strings"

	"github.com/getkin/kin-openapi/openapi3"
)

// direction says who writes a value. A request may not be asked for more than it was, and an answer may not promise less.
type direction int

const (
	inRequest direction = iota
	inAnswer
)

// schema requires that each released form of a value is kept by one of the current ones, in any order.
func (c *comparison) schema(at string, way direction, released, current *openapi3.SchemaRef) {
	if released == nil {
		return
	}
	if current == nil {
		c.broke(at, "has lost its schema")
		return
	}
	before, now := formsOf(released), formsOf(current)
	for _, form := range before {
		var attempts [][]string
		for _, candidate := range now {
			var attempt comparison
			attempt.form(at, way, form, candidate)
			attempts = append(attempts, attempt.breaks)
		}
		c.breaks = append(c.breaks, slices.MinFunc(attempts, func(a, b []string) int { return len(a) - len(b) })...)
	}
	if way == inAnswer && len(now) > 1 {
		for _, form := range now {
			if !slices.ContainsFunc(before, func(known *openapi3.Schema) bool { return typeOf(known) == typeOf(form) }) {
				c.broke(at, "may now be %s", typeOf(form))
			}
		}
	}
}

func formsOf(schema *openapi3.SchemaRef) (forms []*openapi3.Schema) {
	for _, form := range slices.Concat(schema.Value.OneOf, schema.Value.AnyOf) {
		forms = append(forms, formsOf(form)...)
	}
	// Every type, with null, is OpenAPI 3.0's way to say any value.
	var types []string
	for _, form := range forms {
		types = append(types, typeOf(form))
	}
	if slices.Sort(types); slices.Equal(types, []string{"array", "boolean", "number", "object", "string"}) {
		return []*openapi3.Schema{{Nullable: slices.ContainsFunc(forms, func(form *openapi3.Schema) bool { return form.Nullable })}}
	}
	if forms == nil {
		return []*openapi3.Schema{schema.Value}
	}
	return forms
}

func typeOf(schema *openapi3.Schema) string {
	if len(schema.Type.Slice()) == 0 {
		return "any"
	}
	return strings.Join(schema.Type.Slice(), " or ")
}

func (c *comparison) form(at string, way direction, released, current *openapi3.Schema) {
	if typeOf(released) != typeOf(current) {
		c.broke(at, "was %s and is now %s", typeOf(released), typeOf(current))
	}
	if released.Format != "" && released.Format != current.Format {
		c.broke(at, "is no longer a %s", released.Format)
	}
	if released.Default != nil && !reflect.DeepEqual(released.Default, current.Default) {
		c.broke(at, "no longer defaults to %v", released.Default)
	}
	for _, value := range released.Enum {
		if current.Enum != nil && !slices.Contains(current.Enum, value) {
			c.broke(at, "has lost the value %v", value)
		}
	}
	for name, member := range released.Properties {
		if kept := current.Properties[name]; kept == nil {
			c.broke(at+" ."+name, "is gone")
		} else {
			c.schema(at+" ."+name, way, member, kept)
		}
	}
	c.schema(at+" []", way, released.Items, current.Items)
	if way == inRequest {
		c.demands(at, released, current)
	} else {
		c.promises(at, released, current)
	}
}

func (c *comparison) demands(at string, released, current *openapi3.Schema) {
	for _, name := range current.Required {
		if !slices.Contains(released.Required, name) {
			c.broke(at+" ."+name, "is now required")
		}
	}
	for what, narrowed := range map[string]bool{
		"null":          released.Nullable && !current.Nullable,
		"other values":  released.Enum == nil && current.Enum != nil,
		"other members": !isClosed(released) && isClosed(current),
		"small numbers": current.Min != nil && (released.Min == nil || *current.Min > *released.Min),
		"large numbers": current.Max != nil && (released.Max == nil || *current.Max < *released.Max),
	} {
		if narrowed {
			c.broke(at, "now refuses %s", what)
		}
	}
}

func isClosed(schema *openapi3.Schema) bool {
	return schema.AdditionalProperties.Has != nil && !*schema.AdditionalProperties.Has
}

func (c *comparison) promises(at string, released, current *openapi3.Schema) {
	for _, name := range released.Required {
		if current.Properties[name] != nil && !slices.Contains(current.Required, name) {
			c.broke(at+" ."+name, "may now be missing")
		}
	}
	if current.Nullable && !released.Nullable {
		c.broke(at, "may now be null")
	}
}
