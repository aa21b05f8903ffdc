package rig

import (
	"context"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// EngineTransport sends every request to the test's Docker engine.
func EngineTransport(t testing.TB) *http.Transport { return transportTo(t, DockerHost(t)) }

func transportTo(t testing.TB, engine string) *http.Transport {
	host, err := url.Parse(engine)
	require.NoError(t, err)
	transport := &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, host.Scheme, host.Host+host.Path)
	}}
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}

// DockerProxy stands before the real engine, which tests share and so cannot stop or pause.
type DockerProxy struct {
	t              testing.TB
	socket, engine string
	server         *http.Server
	fault          atomic.Pointer[Fault]
	// Env points a controller at the proxy.
	Env string
}

// Fault answers a request in the engine's place, or lets the engine answer it.
type Fault func(w http.ResponseWriter, r *http.Request, engine http.Handler)

// NewDockerProxy returns one that is down.
func NewDockerProxy(t testing.TB) *DockerProxy {
	socket := shared + "/" + UniqueName() + ".sock"
	return &DockerProxy{t: t, socket: socket, engine: DockerHost(t), Env: "DOCKER_HOST=unix://" + socket}
}

// To has it stand before another engine.
func (p *DockerProxy) To(host string) *DockerProxy {
	p.engine = host
	return p
}

// Up passes requests on. around, unless nil, decides when each is.
func (p *DockerProxy) Up(around func(r *http.Request, pass func())) *DockerProxy {
	engine := &httputil.ReverseProxy{
		Rewrite:       func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: "docker"}) },
		Transport:     transportTo(p.t, p.engine),
		FlushInterval: -1,
		ErrorHandler:  func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch fault := p.fault.Load(); {
		case fault != nil && *fault != nil:
			(*fault)(w, r, engine)
		case around != nil:
			around(r, func() { engine.ServeHTTP(w, r) })
		default:
			engine.ServeHTTP(w, r)
		}
	})}
	listener, err := net.Listen("unix", p.socket)
	require.NoError(p.t, err)
	go server.Serve(listener) //nolint:errcheck // it ends when it is closed
	p.server = server
	p.t.Cleanup(func() { _ = server.Close() })
	return p
}

// Inject has every request from now on go to fault, or with nil, none.
func (p *DockerProxy) Inject(fault Fault) { p.fault.Store(&fault) }

// InjectAt is Inject for the requests whose method and path match a regular expression.
func (p *DockerProxy) InjectAt(route string, fault Fault) {
	matches := regexp.MustCompile(route).MatchString
	p.Inject(func(w http.ResponseWriter, r *http.Request, engine http.Handler) {
		if matches(r.Method + " " + r.URL.Path) {
			fault(w, r, engine)
		} else {
			engine.ServeHTTP(w, r)
		}
	})
}

// Answering is a fault that never asks the engine.
func Answering(status int, contentType, body string) Fault {
	return func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(status)
		_, _ = w.Write([]byte(body))
	}
}

// Rewriting is a fault that edits the engine's answer.
func Rewriting(edit func(r *http.Request, body string) string) Fault {
	return func(w http.ResponseWriter, r *http.Request, engine http.Handler) {
		answer := httptest.NewRecorder()
		engine.ServeHTTP(answer, r)
		maps.Copy(w.Header(), answer.Header())
		w.Header().Del("Content-Length")
		w.WriteHeader(answer.Code)
		_, _ = w.Write([]byte(edit(r, answer.Body.String())))
	}
}

// Down closes the socket.
func (p *DockerProxy) Down() { require.NoError(p.t, p.server.Close()) }
