// Package docker acts on the services of a Compose project or a Swarm stack, through the Engine API.
package docker

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/moby/moby/client"

	"ops-controller/internal/base/redact"
)

const pingTimeout = 5 * time.Second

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
	secrets   *redact.Scrubber
	self      *self
	inquiries inquiries
	claimer   Claimer
	// endedUpdates has the ids of those whose journal could not be removed.
	endedUpdates sync.Map

	mu         sync.Mutex
	client     *client.Client
	apiVersion string
}

// NewEngine reads Docker's variables. It does not connect. Registry passwords are taught to secrets.
func NewEngine(secrets *redact.Scrubber) (*Engine, error) {
	host := os.Getenv(client.EnvOverrideHost)
	e := &Engine{secrets: secrets, self: readSelf()}
	api, err := e.newClient()
	if err == nil && strings.HasPrefix(host, "ssh://") {
		err = errors.New("ssh is not supported")
	}
	if err != nil {
		return nil, fmt.Errorf("DOCKER_HOST=%q: use unix:///path or tcp://host:port, with valid TLS files if any: %w", secrets.Text(host), err)
	}
	e.client = api
	return e, nil
}

// Ping reports whether the daemon answers.
func (e *Engine) Ping(ctx context.Context) error {
	_, err := e.connect(ctx)
	return err
}

// connect returns a client that speaks the version of the daemon that answers now.
func (e *Engine) connect(ctx context.Context) (*client.Client, error) {
	e.mu.Lock()
	api, known := e.client, e.apiVersion
	e.mu.Unlock()
	var answer client.PingResult
	ping := func(options client.PingOptions) error {
		return ask(ctx, pingTimeout, func(ctx context.Context) (err error) {
			answer, err = api.Ping(ctx, options)
			return err
		})
	}
	err := ping(client.PingOptions{})
	if err == nil && answer.APIVersion != known {
		// A client only ever negotiates downwards, and not safely while in use, so a new one takes over.
		if api, err = e.newClient(); err != nil {
			return nil, unreachable(err)
		}
		if err = ping(client.PingOptions{NegotiateAPIVersion: true}); err == nil {
			e.mu.Lock()
			defer e.mu.Unlock()
			_ = e.client.Close() // only its idle connections
			e.client, e.apiVersion = api, answer.APIVersion
		}
	}
	if err != nil {
		return nil, blameProxy(api.DaemonHost(), unreachable(err))
	}
	return api, nil
}

// blameProxy names a web proxy that stands in the way. Compose hands one to every container if the host has one.
func blameProxy(host string, err error) error {
	target, _ := url.Parse(host)
	if target == nil || target.Scheme != "tcp" {
		return err
	}
	if target.Scheme = "http"; os.Getenv(client.EnvOverrideCertPath) != "" {
		target.Scheme = "https"
	}
	if proxy, _ := http.ProxyFromEnvironment(&http.Request{URL: target}); proxy != nil {
		return fmt.Errorf("%w: %s_PROXY sends its requests to %s; add %s to NO_PROXY", ErrUnreachable, strings.ToUpper(target.Scheme), proxy.Host, target.Hostname())
	}
	return err
}

// Socket returns the path of the daemon's socket, or "" if it is reached over TCP.
func (e *Engine) Socket() string {
	e.mu.Lock()
	defer e.mu.Unlock()
	if path, isSocket := strings.CutPrefix(e.client.DaemonHost(), "unix://"); isSocket {
		return path
	}
	return ""
}

// Version names the daemon's API as it last answered.
func (e *Engine) Version() string {
	e.mu.Lock()
	defer e.mu.Unlock()
	return "API " + e.apiVersion + " at " + e.secrets.Text(e.client.DaemonHost())
}
