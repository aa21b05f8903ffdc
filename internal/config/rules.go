package config

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/docker/go-units"

	"ops-controller/internal/allowlist"
	"ops-controller/internal/auth"
	"ops-controller/internal/base/textfile"
)

// Rules says who may do what. A value is never changed once it is in force.
type Rules struct {
	Allow  allowlist.List
	Tokens []auth.Principal
}

// For returns what the principal may touch.
func (r *Rules) For(principal auth.Principal) allowlist.List {
	if principal.Services != nil {
		return r.Allow.NarrowedTo(principal.Services)
	}
	return r.Allow
}

// Describe returns one phrase for each rule and named token.
func (r *Rules) Describe() []string {
	phrases := r.Allow.Describe()
	for _, token := range r.Tokens {
		if token.Name != auth.AdminName {
			// The start of the hash shows a replaced token, and gives nothing away.
			phrase := fmt.Sprintf("token %s #%x", token.Describe(), token.Digest[:3])
			if token.Quota > 0 {
				phrase += " with a quota of " + units.BytesSize(float64(token.Quota))
			}
			phrases = append(phrases, phrase)
		}
	}
	return phrases
}

// Summary is the rules in words, with where they stand.
type Summary struct {
	Rules          []string `json:"rules"`
	ServicesSource string   `json:"services_source"`
	ToolsSource    string   `json:"tools_source"`
	// Project is known only of a controller that runs.
	Project string `json:"project,omitempty"`
}

// Summary describes the rules.
func (r *Rules) Summary() Summary {
	return Summary{Rules: append([]string{}, r.Describe()...), ServicesSource: r.Allow.ServicesSource, ToolsSource: r.Allow.ToolsSource}
}

// Source names where the rules stand.
func (s Summary) Source() string {
	if s.ServicesSource == s.ToolsSource {
		return s.ToolsSource
	}
	return s.ServicesSource + " for services, and otherwise " + s.ToolsSource
}

// Rules reads the config file, and adds what the environment says.
func (s Settings) Rules() (*Rules, error) {
	return s.rulesFrom(s.readFile(), s.ConfigRequired)
}

// reading is the config file at one moment.
type reading struct {
	content string
	err     error
}

func (r reading) equal(other reading) bool {
	return r.content == other.content && fmt.Sprint(r.err) == fmt.Sprint(other.err)
}

func (s Settings) readFile() reading {
	content, err := textfile.Read(s.ConfigPath)
	return reading{content: string(content), err: err}
}

func (s Settings) rulesFrom(file reading, required bool) (*Rules, error) {
	if file.err != nil && (required || !errors.Is(file.err, fs.ErrNotExist)) {
		return nil, fmt.Errorf("OPS_CONFIG=%q must be a readable YAML file: %w", s.ConfigPath, file.err)
	}
	rules, err := parseFile([]byte(file.content))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.ConfigPath, blamePasting(file.content, err))
	}
	rules.Allow.ToolsSource = "the controller's config file " + s.ConfigPath
	if file.err != nil {
		rules.Allow.ToolsSource += ", which is not there yet"
	}
	if rules.Allow.ServicesSource = rules.Allow.ToolsSource; s.AllowedServices != nil {
		rules.Allow.ServicesSource = "the controller's variable ALLOWED_SERVICES"
		clear(rules.Allow.Services)
		clear(rules.Allow.Updates)
		for _, service := range s.AllowedServices {
			rules.Allow.Services[service] = allowlist.ServiceActions
		}
	}
	if s.AdminToken != "" {
		admin := auth.Principal{Name: auth.AdminName, Role: auth.Admin, Digest: auth.DigestOf(s.AdminToken)}
		if twin, found := auth.Find(rules.Tokens, admin.Digest); found {
			return nil, fmt.Errorf("%s: token %s is the admin token; make its own with 'ops-controller token new'", s.ConfigPath, twin.Name)
		}
		rules.Tokens = slices.Insert(rules.Tokens, 0, admin)
		// 'docker run --env-file' keeps quotes that Compose takes off, so the dashboard may send either.
		if bare := unquoted(s.AdminToken); bare != s.AdminToken && bare != "" {
			admin.Digest = auth.DigestOf(bare)
			rules.Tokens = slices.Insert(rules.Tokens, 1, admin)
		}
	}
	return &rules, nil
}
