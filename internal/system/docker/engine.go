// Package docker acts on the services of a Compose project or a Swarm stack, through the Engine API.
package docker

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/moby/moby/client"

	"ops-controller/internal/base/redact"
)

const (
	pingTimeout = 5 * time.Second
	// callTimeout bounds a call that waits for nothing but the daemon.
	callTimeout = time.Minute
)

// The failures that callers tell apart.
var (
	ErrUnreachable = errors.New("cannot reach Docker")
	ErrNoContainer = errors.New("no container found")
	ErrSelf        = errors.New("it is the controller's own container")
	ErrPaused      = errors.New("it is paused; run 'docker unpause' on it first")
	ErrUnhealthy   = errors.New("did not become healthy")
	ErrUnsupported = errors.New("does not apply")
)

// Engine is a connection that outlives the daemon: it may be down at first, or come back in another version.
type Engine struct {
	secrets *redact.Scrubber
	selfID  string

	mu         sync.Mutex
	client     *client.Client
	apiVersion string
}

// NewEngine reads Docker's variables. It does not connect. Registry passwords are taught to secrets.
func NewEngine(secrets *redact.Scrubber) (*Engine, error) {
	host := os.Getenv(client.EnvOverrideHost)
	api, err := client.New(client.FromEnv)
	if err == nil && strings.HasPrefix(host, "ssh://") {
		err = errors.New("ssh is not supported")
	}
	if err != nil {
		return nil, fmt.Errorf("DOCKER_HOST=%q: use unix:///path or tcp://host:port, with valid TLS files if any: %w", secrets.Text(host), err)
	}
	return &Engine{secrets: secrets, selfID: ownContainerID(), client: api}, nil
}

// Ping reports whether the daemon answers.
func (e *Engine) Ping(ctx context.Context) error {
	_, err := e.connect(ctx)
	return err
}

// connect returns a client that speaks the version of the daemon that answers now.
func (e *Engine) connect(ctx context.Context) (*client.Client, error) {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	e.mu.Lock()
	api, known := e.client, e.apiVersion
	e.mu.Unlock()
	answer, err := api.Ping(ctx, client.PingOptions{})
	if err == nil && answer.APIVersion != known {
		// A client only ever negotiates downwards, and not safely while in use, so a new one takes over.
		if api, err = client.New(client.FromEnv); err == nil {
			_, err = api.Ping(ctx, client.PingOptions{NegotiateAPIVersion: true})
		}
		if err == nil {
			e.mu.Lock()
			defer e.mu.Unlock()
			_ = e.client.Close() // only its idle connections
			e.client, e.apiVersion = api, answer.APIVersion
		}
	}
	if err != nil {
		return nil, unreachable(err)
	}
	return api, nil
}

func unreachable(err error) error {
	if strings.Contains(err.Error(), "permission denied") {
		return fmt.Errorf("%w: %w; run the controller in the socket's group", ErrUnreachable, err)
	}
	return fmt.Errorf("%w: %w", ErrUnreachable, err)
}

// daemonError gives the daemon's own words, or says why there were none.
func daemonError(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(context.Cause(ctx), context.DeadlineExceeded):
		return errors.New("the daemon did not answer in time, so the outcome is unknown")
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case client.IsErrConnectionFailed(err):
		return unreachable(err)
	}
	return errors.New(strings.TrimPrefix(err.Error(), "Error response from daemon: "))
}

// call makes one Engine API call that should be quick.
func call[Options, Result any](ctx context.Context, method func(context.Context, Options) (Result, error), options Options) (Result, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	result, err := method(ctx, options)
	return result, daemonError(ctx, err)
}
