package conns

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// serve has room for a few plain connections.
func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewUnstartedServer(handler)
	server.Listener = Limit(server.Listener, 8*plainBytes, false)
	Attach(server.Config)
	server.Start()
	t.Cleanup(server.Close)
	return server
}

func dial(t *testing.T, server *httptest.Server, text string) net.Conn {
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	require.NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	_, _ = io.WriteString(conn, text) // it may be closed half-way
	return conn
}

func answerOf(conn net.Conn) string {
	answer, _ := io.ReadAll(conn)
	return string(answer)
}

const request = "GET / HTTP/1.1\r\nHost: x\r\nConnection: close\r\n"

func TestSilentConnectionsGiveWayButNotOneThatIsClaimed(t *testing.T) {
	claimed, finish := make(chan struct{}, 2), make(chan struct{})
	server := serve(t, func(_ http.ResponseWriter, r *http.Request) {
		Of(r).Claim()
		defer Of(r).Release()
		claimed <- struct{}{}
		<-finish
	})
	early := dial(t, server, request+"\r\n")
	<-claimed
	oldest := dial(t, server, request)
	for range 12 {
		dial(t, server, request)
	}
	late := dial(t, server, request+"\r\n")
	<-claimed
	close(finish)

	assert.Contains(t, answerOf(early), "200 OK")
	assert.Contains(t, answerOf(late), "200 OK")
	_, _ = io.WriteString(oldest, "\r\n")
	assert.Empty(t, answerOf(oldest))
}

func TestHeadersThatOutgrowTheShareCostOnlyTheirOwnConnection(t *testing.T) {
	server := serve(t, func(http.ResponseWriter, *http.Request) {})
	waiting := dial(t, server, request)
	assert.NotContains(t, answerOf(dial(t, server, request+strings.Repeat("a:1\r\n", 5000)+"\r\n")), "200 OK")
	_, err := io.WriteString(waiting, "\r\n")
	require.NoError(t, err)
	assert.Contains(t, answerOf(waiting), "200 OK")
}

func TestAHandshakeDoesNotMakeARequestHeavy(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, isHeavy := Bytes(r)
		_, _ = fmt.Fprint(w, isHeavy, Of(r).isHeavy())
	}))
	server.Listener = Limit(server.Listener, 8<<20, true)
	Attach(server.Config)
	server.StartTLS()
	defer server.Close()
	for query, want := range map[string]string{"a=1": "false false", strings.Repeat("a&", 5000): "true true"} {
		response, err := server.Client().Get(server.URL + "?" + query)
		require.NoError(t, err)
		body, err := io.ReadAll(response.Body)
		require.NoError(t, errors.Join(err, response.Body.Close()))
		assert.Equal(t, want, string(body))
	}
}
