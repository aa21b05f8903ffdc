package console

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"ops-controller/internal/base/problem"
	"ops-controller/internal/web"
)

// view is a list's parameters. They live in the address, so that a view can be shared.
type view struct {
	path   string
	params url.Values
	// Error is why the parameters could not be used.
	Error string
}

// readView drops the empty fields that a form sends. If there were any, it redirects to the short address.
func readView(w http.ResponseWriter, r *http.Request, path string) (v view, redirected bool, err error) {
	// Each value's chip repeats all the others.
	const mostValues, mostBytes = 50, 8 << 10
	if query := r.URL.RawQuery; len(query) > mostBytes || strings.Count(query, "&") >= mostValues {
		return v, false, problem.New(problem.BadRequest, "The console takes a filter of up to %d values and 8 KiB; shorten it, or use the API", mostValues)
	}
	params, err := web.Parameters(r)
	for name, values := range params {
		filled := slices.DeleteFunc(slices.Clone(values), func(value string) bool { return strings.TrimSpace(value) == "" })
		if params[name], redirected = filled, redirected || len(filled) < len(values); len(filled) == 0 {
			delete(params, name)
		}
	}
	if redirected {
		redirect(w, withQuery(path, params))
	}
	return view{path: path, params: params}, redirected, err
}

// filter returns the parameters without those that pick a page.
func (v view) filter() url.Values {
	params := maps.Clone(v.params)
	for _, name := range []string{"cursor", "offset", "limit", "order", "count"} {
		delete(params, name)
	}
	return params
}

// Value returns a parameter's first value.
func (v view) Value(name string) string { return v.params.Get(name) }

// Filtered returns the address of path with this filter and the given names and values.
func (v view) Filtered(path string, pairs ...string) string {
	params := v.filter()
	for pair := range slices.Chunk(pairs, 2) {
		params.Set(pair[0], pair[1])
	}
	return withQuery(path, params)
}

// Older returns the address of the next page.
func (v view) Older(cursor string) string {
	params := maps.Clone(v.params)
	params.Set("cursor", cursor)
	params.Del("offset")
	return withQuery(v.path, params)
}

// IsNewest reports whether this is the first page.
func (v view) IsNewest() bool { return !v.params.Has("cursor") && !v.params.Has("offset") }

// chip is one value of the filter, with the address of the view without it.
type chip struct {
	Name, Value, Without string
	// Extra says that the form's field has room only for an earlier value.
	Extra bool
}

// Chips lists the filter's values.
func (v view) Chips() (chips []chip) {
	filter := v.filter()
	for _, name := range slices.Sorted(maps.Keys(filter)) {
		for i, value := range filter[name] {
			rest := maps.Clone(filter)
			rest[name] = slices.Delete(slices.Clone(rest[name]), i, i+1)
			chips = append(chips, chip{Name: name, Value: value, Without: withQuery(v.path, rest), Extra: i > 0})
		}
	}
	return chips
}

// field is one input of a filter form.
type field struct {
	Name, Label, Hint, Value string
	Choices                  []string
}

// Field describes a text input.
func (v view) Field(name, label, hint string) field {
	return field{Name: name, Label: label, Hint: hint, Value: v.Value(name)}
}

// Choice describes a list of values. One that the address has is among them, so that the form keeps it.
func (v view) Choice(name, label, none string, choices ...string) field {
	f := v.Field(name, label, none)
	if f.Choices = choices; f.Value != "" && !slices.Contains(choices, f.Value) {
		f.Choices = append(f.Choices, f.Value)
	}
	return f
}
