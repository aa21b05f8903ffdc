package compat

import (
	"fmt"
	"slices"

	"github.com/getkin/kin-openapi/openapi3"
)

// OpenAPI compares two documents. References are followed, so components may be renamed, split or inlined.
func OpenAPI(released, current *openapi3.T) []string {
	var c comparison
	for path, item := range released.Paths.Map() {
		for method := range item.Operations() {
			at := method + " " + path
			if kept := current.Paths.Value(path); kept == nil || kept.GetOperation(method) == nil {
				c.broke(at, "is gone")
			} else {
				c.route(at, routeOf(released, path, method), routeOf(current, path, method))
			}
		}
	}
	slices.Sort(c.breaks)
	return c.breaks
}

// route is an operation with what it inherits from its path and its document.
type route struct {
	*openapi3.Operation
	parameters map[string]*openapi3.Parameter
	needsToken bool
}

func routeOf(document *openapi3.T, path, method string) route {
	item := document.Paths.Value(path)
	r := route{Operation: item.GetOperation(method), parameters: map[string]*openapi3.Parameter{}, needsToken: len(document.Security) > 0}
	for _, parameter := range slices.Concat(item.Parameters, r.Parameters) {
		r.parameters[parameter.Value.In+" parameter "+parameter.Value.Name] = parameter.Value
	}
	if r.Security != nil {
		r.needsToken = len(*r.Security) > 0
	}
	return r
}

type comparison struct{ breaks []string }

func (c *comparison) broke(at, format string, args ...any) {
	c.breaks = append(c.breaks, at+" "+fmt.Sprintf(format, args...))
}

func (c *comparison) route(at string, released, current route) {
	if released.OperationID != current.OperationID {
		c.broke(at, "is no longer named %s", released.OperationID)
	}
	if current.needsToken && !released.needsToken {
		c.broke(at, "now needs a token")
	}
	c.parameters(at, released.parameters, current.parameters)
	c.body(at+" body", released.RequestBody, current.RequestBody)
	for status, answer := range released.Responses.Map() {
		c.answer(at+" answer "+status, answer, current.Responses.Value(status))
	}
}

func (c *comparison) parameters(at string, released, current map[string]*openapi3.Parameter) {
	for name, parameter := range released {
		if kept := current[name]; kept == nil {
			c.broke(at+" "+name, "is gone")
		} else {
			c.schema(at+" "+name, inRequest, parameter.Schema, kept.Schema)
		}
	}
	for name, parameter := range current {
		if parameter.Required && (released[name] == nil || !released[name].Required) {
			c.broke(at+" "+name, "is now required")
		}
	}
}

func (c *comparison) body(at string, released, current *openapi3.RequestBodyRef) {
	if current != nil && current.Value.Required && (released == nil || !released.Value.Required) {
		c.broke(at, "is now required")
	}
	switch {
	case released == nil:
	case current == nil:
		c.broke(at, "is gone")
	default:
		c.content(at, inRequest, released.Value.Content, current.Value.Content)
	}
}

func (c *comparison) answer(at string, released, current *openapi3.ResponseRef) {
	if current == nil {
		c.broke(at, "is gone")
		return
	}
	c.content(at, inAnswer, released.Value.Content, current.Value.Content)
	for name, header := range released.Value.Headers {
		switch kept, at := current.Value.Headers[name], at+" header "+name; {
		case kept == nil:
			c.broke(at, "is gone")
		case header.Value.Required && !kept.Value.Required:
			c.broke(at, "may now be missing")
		default:
			c.schema(at, inAnswer, header.Value.Schema, kept.Value.Schema)
		}
	}
}

func (c *comparison) content(at string, way direction, released, current openapi3.Content) {
	for mediaType, content := range released {
		if kept := current[mediaType]; kept == nil {
			c.broke(at+" "+mediaType, "is gone")
		} else {
			c.schema(at+" "+mediaType, way, content.Schema, kept.Schema)
		}
	}
}
