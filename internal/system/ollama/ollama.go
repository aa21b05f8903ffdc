// Package ollama lists, pulls and deletes models on an Ollama server.
package ollama

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"ops-controller/internal/base/modelname"
	"ops-controller/internal/base/redirect"
)

const (
	callTimeout = time.Minute
	maxListSize = 16 << 20
)

// The failures that callers tell apart.
var (
	ErrUnreachable = errors.New("cannot reach Ollama")
	ErrNotFound    = errors.New("not found")
)

// Client talks to one server.
type Client struct {
	base *url.URL
	http *http.Client
	// SilenceLimit ends a pull that makes no progress. Checking a large model's digest is silent for minutes.
	SilenceLimit time.Duration
}

// New returns a client. It does not connect.
func New(base *url.URL) *Client {
	// No proxy: Ollama is a neighbour, which HTTP_PROXY is seldom meant for.
	transport := &http.Transport{DialContext: (&net.Dialer{Timeout: 5 * time.Second}).DialContext, IdleConnTimeout: 30 * time.Second}
	return &Client{base: base, http: &http.Client{Transport: transport, CheckRedirect: redirect.SameCall}, SilenceLimit: 15 * time.Minute}
}

// Model is an installed model.
type Model struct {
	Name   string `json:"name"`
	Digest string `json:"digest"`
	Size   int64  `json:"size"`
	// Listed is the model just as Ollama lists it.
	Listed json.RawMessage `json:"-"`
}

// Is reports whether the model has this name, in any spelling.
func (m Model) Is(name modelname.Name) bool {
	own, ok := modelname.Parse(m.Name)
	return ok && own.Key() == name.Key()
}

type modelRequest struct {
	Model    string `json:"model"`
	Insecure bool   `json:"insecure,omitempty"`
}

// Models lists what is installed.
func (c *Client) Models(ctx context.Context) ([]Model, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	body, err := c.call(ctx, http.MethodGet, "api/tags", nil)
	if err != nil {
		return nil, err
	}
	defer body.Close()
	var answer struct {
		Models json.RawMessage `json:"models"`
	}
	var list []json.RawMessage
	err = cmp.Or(json.NewDecoder(io.LimitReader(body, maxListSize)).Decode(&answer), json.Unmarshal(answer.Models, &list))
	models := make([]Model, len(list))
	for i, listed := range list {
		err = cmp.Or(err, json.Unmarshal(listed, &models[i]))
		models[i].Listed = listed
	}
	if err != nil {
		return nil, fmt.Errorf("the answer from %s is not Ollama's list of models; check OLLAMA_URL: %w", c.base.Host, err)
	}
	return models, nil
}

// Find returns an installed model, or ErrNotFound.
func (c *Client) Find(ctx context.Context, name modelname.Name) (Model, error) {
	models, err := c.Models(ctx)
	for _, model := range models {
		if model.Is(name) {
			return model, nil
		}
	}
	return Model{}, cmp.Or(err, ErrNotFound)
}

// Delete removes a model, and returns its digest. Only one that Ollama lists under this name is asked for,
// whatever else it may take the name for, and it counts as removed only once it has left the list.
func (c *Client) Delete(ctx context.Context, name modelname.Name) (digest string, err error) {
	model, err := c.Find(ctx, name)
	if err != nil {
		return "", err
	}
	deleting, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	body, err := c.call(deleting, http.MethodDelete, "api/delete", &modelRequest{Model: name.String()})
	if err != nil {
		return model.Digest, err
	}
	_ = body.Close()
	switch _, err := c.Find(ctx, name); {
	case err == nil:
		return model.Digest, errors.New("the answer was a success, but Ollama still lists the model")
	case !errors.Is(err, ErrNotFound):
		return model.Digest, fmt.Errorf("the answer was a success, but the outcome is unknown: %w", err)
	}
	return model.Digest, nil
}

func (c *Client) call(ctx context.Context, method, path string, payload *modelRequest) (io.ReadCloser, error) {
	var content []byte
	if payload != nil {
		content, _ = json.Marshal(payload) // a string and a bool cannot fail
	}
	request, err := http.NewRequestWithContext(ctx, method, c.base.JoinPath(path).String(), bytes.NewReader(content))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := c.http.Do(request)
	if failure, ok := errors.AsType[*net.OpError](err); err != nil && method != http.MethodGet && (!ok || failure.Op != "dial") {
		return nil, fmt.Errorf("%w at %s: no answer came (%w), so the outcome is unknown", ErrUnreachable, c.base.Host, errors.Unwrap(err))
	}
	if err != nil {
		return nil, fmt.Errorf("%w at %s (%w); check that it runs, and OLLAMA_URL", ErrUnreachable, c.base.Host, errors.Unwrap(err))
	}
	isPage := strings.HasPrefix(response.Header.Get("Content-Type"), "text/html")
	if response.StatusCode == http.StatusOK && !isPage {
		return response.Body, nil
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, 2048))
	var refusal struct {
		Error string `json:"error"`
	}
	switch _ = json.Unmarshal(text, &refusal); {
	case redirect.Explain(response) != "":
		return nil, fmt.Errorf("%s answered with %s; point OLLAMA_URL at Ollama itself", c.base.Host, redirect.Explain(response))
	case isPage:
		return nil, fmt.Errorf("%s answered with a web page (%s), which is not Ollama's; check OLLAMA_URL", c.base.Host, response.Status)
	case response.StatusCode == http.StatusNotFound && method == http.MethodDelete && refusal.Error != "":
		return nil, ErrNotFound
	case refusal.Error != "":
		return nil, errors.New(refusal.Error)
	}
	return nil, fmt.Errorf("%s answered %s: %s", c.base.Host, response.Status, strings.TrimSpace(string(text)))
}
