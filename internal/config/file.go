package config

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/lazy"
	"ops-controller/internal/base/modelname"
)

// mcpServerName has no room for a comma or a line end, which would add a second server.
var mcpServerName = lazy.Regexp(`^[^\s,\pC]+$`)

// parseFile reads the config file. It walks the nodes itself so that every error has its line.
func parseFile(content []byte) (Rules, error) {
	rules := Rules{Allow: allowlist.List{Services: map[string][]string{}, Updates: map[string]allowlist.UpdateRules{}}}
	for number, line := range bytes.Split(content, []byte("\n")) {
		if !utf8.Valid(line) {
			return rules, fmt.Errorf("line %d: the text is not UTF-8; save the file as UTF-8", number+1)
		}
	}
	if err := checkSize(content); err != nil {
		return rules, err
	}
	var document, another yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(content))
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return rules, nil
	} else if err != nil {
		return rules, err
	}
	if err := decoder.Decode(&another); err == nil && !isNull(another.Content[0]) {
		return rules, errorAt(&another, "a second document begins here; remove the ---")
	} else if err != nil && !errors.Is(err, io.EOF) {
		return rules, err
	}
	if err := new(expansion).add(&document); err != nil {
		return rules, err
	}
	allow := &rules.Allow
	err := mapping(document.Content[0], map[string]nodeReader{
		"services": list(func(node *yaml.Node) error { return readService(node, allow) }),
		"models": list(scalar(func(text string) error {
			pattern, err := modelname.ParsePattern(text)
			allow.Models = append(allow.Models, pattern)
			return err
		})),
		"insecure_registries": list(matching(hostName, "use host or host:port", &allow.InsecureRegistries)),
		"mcp_servers":         list(matching(mcpServerName, "use one name, without commas or spaces", &allow.MCPServers)),
		"tokens":              list(func(node *yaml.Node) error { return readToken(node, &rules.Tokens) }),
	})
	return rules, err
}

var serviceAction = lazy.Regexp("^(" + strings.Join(allowlist.AllActions, "|") + ")$")

const serviceNameCure = "use a Compose service name: letters, digits and . _ -"

func readService(node *yaml.Node, allow *allowlist.List) error {
	var names []string
	var own allowlist.UpdateRules
	actions := allowlist.ServiceActions
	readName := matching(serviceName, serviceNameCure, &names)
	var err error
	if node.Kind == yaml.MappingNode {
		err = mapping(node, map[string]nodeReader{
			"name": readName,
			"actions": func(node *yaml.Node) error {
				if actions = allowlist.AllActions; node.Kind == yaml.ScalarNode && node.Value == "all" {
					return nil
				}
				var given []string
				err := list(matching(serviceAction, "use "+strings.Join(actions, ", ")+"; or all, without brackets", &given))(node)
				actions = slices.DeleteFunc(slices.Clone(actions), func(action string) bool { return !slices.Contains(given, action) })
				return err
			},
			"settle": scalar(func(text string) (err error) {
				own.Settle, err = parseAge(text)
				return err
			}),
			"keep_files": list(scalar(func(text string) error {
				if own.KeepFiles = append(own.KeepFiles, path.Clean(text)); !path.IsAbs(text) || path.Clean(text) == "/" {
					return errors.New("use the whole path of a file or folder in the container, such as /etc/app")
				}
				return nil
			})),
		}, "name")
	} else {
		err = readName(node)
	}
	if err != nil {
		return err
	}
	if earlier, listed := allow.Services[names[0]]; listed && !slices.Equal(earlier, actions) {
		return errorAt(node, "service %s is listed twice with different actions; keep one", names[0])
	}
	if allow.Services[names[0]] = actions; own.Settle != 0 || own.KeepFiles != nil {
		allow.Updates[names[0]] = own
	}
	return nil
}

func readToken(node *yaml.Node, tokens *[]auth.Principal) error {
	var token auth.Principal
	err := mapping(node, map[string]nodeReader{
		"name": scalar(func(text string) error {
			token.Name = text
			return auth.CheckName(text)
		}),
		"role": scalar(func(text string) (err error) {
			token.Role, err = auth.ParseRole(text)
			return err
		}),
		"sha256": func(node *yaml.Node) error {
			digest, err := hex.DecodeString(node.Value)
			if copy(token.Digest[:], digest); err != nil || len(digest) != len(token.Digest) {
				// The value is not shown, as it may be the token itself.
				return errorAt(node, "sha256 must be the token's SHA-256, 64 hex digits, as 'ops-controller token new' prints it")
			}
			return nil
		},
		"quota": scalar(func(text string) (err error) {
			token.Quota, err = parseSize(text)
			return err
		}),
		"services": func(node *yaml.Node) error {
			token.Services = []string{}
			return list(matching(serviceName, serviceNameCure, &token.Services))(node)
		},
	}, "name", "role", "sha256")
	if err != nil {
		return err
	}
	if slices.ContainsFunc(*tokens, func(other auth.Principal) bool { return other.Name == token.Name || other.Digest == token.Digest }) {
		return errorAt(node, "token %s has the name or the sha256 of an earlier one; each needs its own", token.Name)
	}
	*tokens = append(*tokens, token)
	return nil
}

type nodeReader func(*yaml.Node) error

func errorAt(node *yaml.Node, format string, args ...any) error {
	return fmt.Errorf("line %d: "+format, append([]any{node.Line}, args...)...)
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

func resolved(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func mapping(node *yaml.Node, readers map[string]nodeReader, required ...string) error {
	known := strings.Join(slices.Sorted(maps.Keys(readers)), ", ")
	if node.Kind != yaml.MappingNode && !isNull(node) {
		return errorAt(node, "expected 'key: value' with the keys %s", known)
	}
	var seen []string
	for pair := range slices.Chunk(node.Content, 2) {
		key := pair[0].Value
		switch {
		case readers[key] == nil:
			return errorAt(pair[0], "unknown key %q; use %s", key, known)
		case slices.Contains(seen, key):
			return errorAt(pair[0], "%s is given twice; join the two", key)
		}
		if err := readers[key](resolved(pair[1])); err != nil {
			return err
		}
		seen = append(seen, key)
	}
	for _, key := range required {
		if !slices.Contains(seen, key) {
			return errorAt(node, "this entry needs a %s", key)
		}
	}
	return nil
}

func list(readItem nodeReader) nodeReader {
	return func(node *yaml.Node) error {
		if node.Kind != yaml.SequenceNode && !isNull(node) {
			return errorAt(node, "expected a list, such as [a, b]")
		}
		for _, item := range node.Content {
			if err := readItem(resolved(item)); err != nil {
				return err
			}
		}
		return nil
	}
}

func scalar(use func(text string) error) nodeReader {
	return func(node *yaml.Node) error {
		if node.Kind != yaml.ScalarNode || isNull(node) {
			return errorAt(node, "expected one value; put quotes around text that has a colon or a *")
		}
		// YAML takes a no-break space or a typographic quote for part of the name.
		if err := use(strings.Trim(trimmed(node.Value), "“”‘’")); err != nil {
			return errorAt(node, "%q: %w", node.Value, err)
		}
		return nil
	}
}

func matching(form func() *regexp.Regexp, cure string, into *[]string) nodeReader {
	return scalar(func(text string) error {
		if !form().MatchString(text) {
			return errors.New(cure)
		}
		*into = append(*into, text)
		return nil
	})
}
