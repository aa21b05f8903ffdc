// Package config reads the environment and the config file, and keeps the file's rules current.
package config

import (
	"fmt"
	"strings"

	"ops-controller/internal/base/lazy"
	"ops-controller/internal/base/redact"
	"ops-controller/internal/base/textfile"
)

// Env looks up a variable, as os.Getenv does.
type Env func(name string) string

// Text returns a variable without the spaces, quotes and comment that env files add. Empty means unset.
func (e Env) Text(name string) string {
	literal := strings.TrimSpace(e(name))
	if meant := asMeant(literal); meant != literal && !isInUse(literal, meant) {
		return meant
	}
	return literal
}

// Secret returns a variable, or the content of the file that NAME_FILE names.
func (e Env) Secret(name string) (string, error) {
	value, path := e.Text(name), e.Text(name+"_FILE")
	if path == "" && name == "OPS_CONTROLLER_TOKEN" && unquoted(strings.TrimSpace(e(name))) != "" {
		return strings.TrimSpace(e(name)), nil // any text is a token, and one that works must go on working
	}
	if path == "" {
		return value, nil
	}
	if value != "" {
		return "", fmt.Errorf("%s and %s_FILE are both set; set one", name, name)
	}
	secret, err := ReadSecret(path)
	if err != nil {
		return "", fmt.Errorf("%s_FILE=%q: %w", name, path, err)
	}
	return secret, nil
}

// ReadSecret reads a file that holds one secret.
func ReadSecret(path string) (string, error) {
	content, err := textfile.Read(path)
	if err != nil {
		return "", err
	}
	secret := strings.TrimSpace(string(content))
	if secret == "" || strings.Contains(secret, "\n") {
		return "", fmt.Errorf("%s must hold the secret alone, on one line", path)
	}
	return secret, nil
}

// reader collects the first bad setting, so that reading them all takes one line each.
type reader struct {
	Env
	err error
}

// login is that of a URL with no scheme.
var login = lazy.Regexp(`^([^/:]*):[^/].*@`)

// setting parses a variable, or fallback if it is unset. With neither, it gives the zero value.
func setting[T any](r *reader, name, fallback string, parse func(string) (T, error)) (value T) {
	text := r.Text(name)
	if text == "" {
		text = fallback
	}
	if text == "" || r.err != nil {
		return value
	}
	value, err := parse(text)
	if err != nil {
		r.err = fmt.Errorf("%s=%q: %w", name, login().ReplaceAllString(new(redact.Scrubber).Text(text), "$1:"+redact.Mark+"@"), err)
	}
	return value
}

// secretSetting is setting for a value that is never shown.
func secretSetting[T any](r *reader, name string, parse func(string) (T, error)) (value T) {
	if r.err != nil {
		return value
	}
	text, err := r.Secret(name)
	if r.err = err; text == "" {
		return value
	}
	if value, err = parse(text); err != nil {
		r.err = fmt.Errorf("%s=%s: %w", name, redact.Mark, err)
	}
	return value
}
