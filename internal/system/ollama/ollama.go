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
	// SilenceLimit ends a pull that reports nothing. Checking a large model's digest is silent for minutes.
	SilenceLimit time.Duration
}

// New returns a client. It does not connect.
func New(base *url.URL) *Client {
	// No proxy: Ollama is a neighbour, which HTTP_PROXY is seldom meant for.
	transport := &http.Transport{DialContext: (&net.Dialer{Timeout: 5 * time.Second}).DialContext, IdleConnTimeout: 30 * time.Second}
	return &Client{base: base, http: &http.Client{Transport: transport}, SilenceLimit: 15 * time.Minute}
}

// Model is an installed model.
type Model struct {
	Name   string `json:"name"`
	Digest string `json:"digest"`
	Size   int64  `json:"size"`
	// Listed is the model just as Ollama lists it.
	Listed json.RawMessage `json:"-"`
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
		Models []json.RawMessage `json:"models"`
	}
	err = json.NewDecoder(io.LimitReader(body, maxListSize)).Decode(&answer)
	models := make([]Model, len(answer.Models))
	for i, listed := range answer.Models {
		err = cmp.Or(err, json.Unmarshal(listed, &models[i]))
		models[i].Listed = listed
	}
	if err != nil {
		return nil, fmt.Errorf("the answer from %s is not Ollama's list of models; check OLLAMA_URL: %w", c.base.Host, err)
	}
	return models, nil
}

// Digest returns an installed model's digest, or "".
func (c *Client) Digest(ctx context.Context, name modelname.Name) (string, error) {
	models, err := c.Models(ctx)
	for _, model := range models {
		if installed, ok := modelname.Parse(model.Name); ok && installed.Key() == name.Key() {
			return model.Digest, nil
		}
	}
	return "", err
}

// Delete removes a model.
func (c *Client) Delete(ctx context.Context, name modelname.Name) error {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	body, err := c.call(ctx, http.MethodDelete, "api/delete", &modelRequest{Model: name.String()})
	if err != nil {
		return err
	}
	return body.Close()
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
	if err != nil {
		return nil, fmt.Errorf("%w at %s (%w); check that it runs, and OLLAMA_URL", ErrUnreachable, c.base.Host, errors.Unwrap(err))
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(response.Body, 2048))
	var refusal struct {
		Error string `json:"error"`
	}
	switch _ = json.Unmarshal(text, &refusal); {
	case response.StatusCode == http.StatusNotFound && method == http.MethodDelete:
		return nil, ErrNotFound
	case refusal.Error != "":
		return nil, errors.New(refusal.Error)
	}
	return nil, fmt.Errorf("%s answered %s: %s", c.base.Host, response.Status, strings.TrimSpace(string(text)))
}
