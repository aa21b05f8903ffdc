// Package modelname reads model names as Ollama does, so that the allowlist judges the model that Ollama will fetch.
package modelname

import (
	"cmp"
	"errors"
	"path"
	"regexp"
	"strings"

	"ops-controller/internal/base/lazy"
)

const (
	defaultHost      = "registry.ollama.ai"
	hostAlias        = "ollama.com"
	defaultNamespace = "library"
	defaultTag       = "latest"
)

// Name is a model's full name, in the case in which it was given.
type Name struct{ Host, Namespace, Model, Tag string }

// formText is Ollama's grammar, less its optional scheme: http:// there would get around insecure_registries.
const formText = `^(?:(?:(?:https://)?(\w[\w.:-]*)/)?(\w[\w-]*)/)?(\w[\w.-]*)(?::(\w[\w.-]*))?$`

var form = lazy.Regexp(formText)

// patternForm is the same with * as one more letter.
var patternForm = lazy.Regexp(strings.NewReplacer(`[\w`, `[*\w`, `(\w`, `([*\w]`).Replace(formText))

// source is Ollama's suffix for where a model runs. It is no part of the name.
var source = lazy.Regexp(`(?i):(local|cloud)$`)

func parse(grammar *regexp.Regexp, text, tag string) (Name, bool) {
	text = strings.TrimSpace(text)
	suffix := strings.ToLower(source().FindString(text))
	parts := grammar.FindStringSubmatch(text[:len(text)-len(suffix)])
	const maxHost, maxPart = 350, 80
	if parts == nil || len(parts[1]) > maxHost || max(len(parts[2]), len(parts[3]), len(parts[4])) > maxPart {
		return Name{}, false
	}
	name := Name{cmp.Or(parts[1], defaultHost), cmp.Or(parts[2], defaultNamespace), parts[3], cmp.Or(parts[4], tag)}
	if strings.EqualFold(name.Host, hostAlias) {
		name.Host = defaultHost
	}
	own := strings.ToLower(parts[4])
	switch {
	case suffix != "" && (own == "local" || own == "cloud" || strings.HasSuffix(own, "-cloud")):
		return Name{}, false
	case suffix == ":local":
		name.Tag = cmp.Or(parts[4], defaultTag)
	case suffix == ":cloud":
		name.Tag = strings.TrimPrefix(parts[4]+"-cloud", "-")
	}
	return name, true
}

// digestForm is what Ollama takes for the start of a digest, and so for whichever model has that, with or without a runner before it.
var digestForm = lazy.Regexp(`^((sha256-)?[0-9a-f]{12,64}:.*|(sha256|mlx|mlxrunner|ggml|llama[._-]?cpp):(sha256-)?[0-9a-f]{12,64}(-cloud)?)$`)

// Parse reads [[host/]namespace/]model[:tag]. A digest is no name.
func Parse(text string) (Name, bool) {
	name, ok := parse(form(), text, defaultTag)
	return name, ok && !digestForm().MatchString(name.Key())
}

// Resolved returns text, unless Ollama would touch a model that goes by another name.
func Resolved(text string) string {
	name, ok := Parse(text)
	if given := strings.ToLower(strings.TrimSpace(text)); ok && (strings.HasPrefix(strings.TrimPrefix(given, "https://"), hostAlias+"/") && name.Host == defaultHost ||
		source().MatchString(given) && name.Tag != "cloud") {
		return name.String()
	}
	return text
}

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
	name, ok := parse(patternForm(), strings.ToLower(text), "*")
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
