// Package modelname reads model names as Ollama does, so that the allowlist judges the model that Ollama will fetch.
package modelname

import (
	"cmp"
	"errors"
	"path"
	"regexp"
	"strings"
)

const (
	defaultHost      = "registry.ollama.ai"
	defaultNamespace = "library"
	defaultTag       = "latest"
)

// Name is a model's full name, in the case in which it was given.
type Name struct{ Host, Namespace, Model, Tag string }

// form is Ollama's grammar, less its optional scheme: http:// there would get around insecure_registries.
var form = regexp.MustCompile(`^(?:(?:(?:https://)?(\w[\w.:-]*)/)?(\w[\w-]*)/)?(\w[\w.-]*)(?::(\w[\w.-]*))?$`)

// patternForm is the same with * as one more letter.
var patternForm = regexp.MustCompile(strings.NewReplacer(`[\w`, `[*\w`, `(\w`, `([*\w]`).Replace(form.String()))

func parse(grammar *regexp.Regexp, text, tag string) (Name, bool) {
	parts := grammar.FindStringSubmatch(strings.TrimSpace(text))
	const maxHost, maxPart = 350, 80
	if parts == nil || len(parts[1]) > maxHost || max(len(parts[2]), len(parts[3]), len(parts[4])) > maxPart {
		return Name{}, false
	}
	return Name{cmp.Or(parts[1], defaultHost), cmp.Or(parts[2], defaultNamespace), parts[3], cmp.Or(parts[4], tag)}, true
}

// Parse reads [[host/]namespace/]model[:tag].
func Parse(text string) (Name, bool) { return parse(form, text, defaultTag) }

// String gives the shortest form with a tag, which is how Ollama lists models.
func (n Name) String() string {
	short := n.Model + ":" + n.Tag
	switch {
	case !strings.EqualFold(n.Host, defaultHost):
		return n.Host + "/" + n.Namespace + "/" + short
	case !strings.EqualFold(n.Namespace, defaultNamespace):
		return n.Namespace + "/" + short
	}
	return short
}

// Key is equal for all spellings of one model.
func (n Name) Key() string { return strings.ToLower(n.String()) }

// Pattern matches names part by part, so * never crosses a slash.
type Pattern Name

// ParsePattern reads a name in which * stands for any text. With no tag, it matches every tag.
func ParsePattern(text string) (Pattern, error) {
	name, ok := parse(patternForm, strings.ToLower(text), "*")
	if !ok {
		return Pattern{}, errors.New("write [[host/]namespace/]model[:tag], with * for any text in a part, as in hf.co/unsloth/*")
	}
	return Pattern(name), nil
}

// Matches reports whether the pattern covers name.
func (p Pattern) Matches(name Name) bool {
	part := func(pattern, text string) bool {
		matched, _ := path.Match(pattern, strings.ToLower(text)) // the grammar lets no bad pattern in
		return matched
	}
	return part(p.Host, name.Host) && part(p.Namespace, name.Namespace) && part(p.Model, name.Model) && part(p.Tag, name.Tag)
}

func (p Pattern) String() string { return Name(p).String() }
