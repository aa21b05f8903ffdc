package rig

import (
	"context"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
)

// EngineTransport sends every request to the test's Docker engine.
func EngineTransport(t testing.TB) *http.Transport {
	host, err := url.Parse(DockerHost(t))
	require.NoError(t, err)
	transport := &http.Transport{DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, host.Scheme, host.Host+host.Path)
	}}
	t.Cleanup(transport.CloseIdleConnections)
	return transport
}

// DockerProxy stands before the real engine, which tests share and so cannot stop or pause.
type DockerProxy struct {
	t      testing.TB
	socket string
	server *http.Server
	// Env points a controller at the proxy.
	Env string
}

// NewDockerProxy returns one that is down.
func NewDockerProxy(t testing.TB) *DockerProxy {
	socket := shared + "/" + UniqueName() + ".sock"
	return &DockerProxy{t: t, socket: socket, Env: "DOCKER_HOST=unix://" + socket}
}

// Up passes requests on. around, unless nil, decides when each is.
func (p *DockerProxy) Up(around func(r *http.Request, pass func())) {
	engine := &httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(&url.URL{Scheme: "http", Host: "docker"}) },
		Transport:    EngineTransport(p.t),
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if around == nil {
			engine.ServeHTTP(w, r)
		} else {
			around(r, func() { engine.ServeHTTP(w, r) })
		}
	})}
	listener, err := net.Listen("unix", p.socket)
	require.NoError(p.t, err)
	go server.Serve(listener) //nolint:errcheck // it ends when it is closed
	p.server = server
	p.t.Cleanup(func() { _ = server.Close() })
}

// Down closes the socket.
func (p *DockerProxy) Down() { require.NoError(p.t, p.server.Close()) }
