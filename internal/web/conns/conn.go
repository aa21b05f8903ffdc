package conns

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"strings"
	"time"
)

// Conn is one connection. Its counts are guarded by the listener's lock.
type Conn struct {
	net.Conn
	listener *Listener
	// gathered is nil outside Gather.
	gathered []byte

	// held is what it has of the listener's share. headerBytes is what its request has taken so far.
	held, headerBytes int64
	since             time.Time
	// isCounting says that what is read now stays in memory, with nobody to answer for it.
	isCounting, isKnown, isClosing bool
}

func (c *Conn) hold(bytes int64) {
	if c.listener.used += bytes - c.held; c.isClosing {
		c.listener.closing += bytes - c.held
	}
	c.held = bytes
}

func (c *Conn) Read(data []byte) (int, error) {
	n, err := c.Conn.Read(data)
	l := c.listener
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.isCounting && n > 0 {
		more := l.parsedSize(data[:n])
		c.headerBytes += more
		c.hold(c.held + more)
		// A usual request is not kept waiting, as finishing it is what frees its room.
		if c.isHeavy() {
			l.makeRoom(c, 0)
		}
	}
	return n, err
}

// parsedSize is the most that these bytes take as headers, parameters or cookies, each of which costs an entry in a map.
func (l *Listener) parsedSize(data []byte) int64 {
	const shortestEntry = 6
	entries := len(data) / shortestEntry
	if !l.isSecure {
		entries = 0
		for _, b := range data {
			if b == '\n' || b == '&' || b == ';' {
				entries++
			}
		}
	}
	return int64(copies*len(data) + entryBytes*min(entries, len(data)/2))
}

// CloseWrite lets the server end an answer without resetting a caller that is still sending.
func (c *Conn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}

// Bytes returns what a request's connection and headers take, and whether that is unusual.
// It goes by the parsed headers, as what was read of a TLS connection gives only an upper bound.
func Bytes(r *http.Request) (bytes int64, isHeavy bool) {
	sizeOf := func(text string) int64 {
		return int64(copies*len(text) + entryBytes*(strings.Count(text, "&")+strings.Count(text, ";")))
	}
	bytes = sizeOf(r.RequestURI) + sizeOf(r.Host)
	for name, values := range r.Header {
		for _, value := range values {
			bytes += entryBytes + sizeOf(name) + sizeOf(value)
		}
	}
	return baseBytes(r.TLS != nil) + bytes, bytes > heavyBytes
}

func (c *Conn) isHeavy() bool {
	if c.listener.isSecure {
		return c.headerBytes > handshakeBytes+heavyBytes
	}
	return c.headerBytes > heavyBytes
}

// Claim takes the connection out of the listener's share, for a request with a token. It is not closed until Release.
func (c *Conn) Claim() {
	c.change(func() {
		if c.isKnown, c.isCounting = true, false; !c.isClosing {
			c.hold(0)
		}
	})
}

// Release undoes Claim.
func (c *Conn) Release() {
	c.change(func() {
		c.since = time.Now()
		c.hold(c.listener.baseBytes() + c.headerBytes)
	})
}

func (c *Conn) change(edit func()) {
	if c != nil {
		c.listener.mu.Lock()
		defer c.listener.mu.Unlock()
		edit()
	}
}

func unwrap(conn net.Conn) *Conn {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	c, _ := conn.(*Conn)
	return c
}

type connKey struct{}

// Of returns a request's connection, or nil.
func Of(r *http.Request) *Conn {
	c, _ := r.Context().Value(connKey{}).(*Conn)
	return c
}

// Attach has a server tell the listener about its connections. The server must speak only HTTP/1, which has one request at a time on each.
func Attach(server *http.Server) {
	server.Protocols = new(http.Protocols)
	server.Protocols.SetHTTP1(true)
	server.ConnContext = func(ctx context.Context, conn net.Conn) context.Context {
		return context.WithValue(ctx, connKey{}, unwrap(conn))
	}
	server.ConnState = func(conn net.Conn, state http.ConnState) {
		c := unwrap(conn)
		c.change(func() {
			switch state {
			case http.StateIdle:
				c.headerBytes, c.isCounting, c.since = 0, true, time.Now()
				c.hold(c.listener.baseBytes())
			case http.StateClosed, http.StateHijacked:
				c.hold(0)
				c.isCounting = false
				delete(c.listener.open, c)
			default:
			}
		})
	}
}
