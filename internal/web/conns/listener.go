// Package conns bounds the memory of connections for which no token answers yet: those that are new, idle, or still sending headers.
//
// When they have used their share, the one that is least likely to be a real caller is closed, so that
// holding connections open locks nobody out. A request with a token is paid for by the budget instead.
package conns

import (
	"net"
	"sync"
	"time"
)

const (
	// plainBytes and secureBytes are what a connection takes without a request: its goroutine, buffers and keys.
	plainBytes  = 24 << 10
	secureBytes = 64 << 10
	// heavyBytes is more than any usual request's headers take.
	heavyBytes = 48 << 10
	// handshakeBytes is what a TLS handshake with a post-quantum key share is counted as.
	handshakeBytes = 96 << 10
	// A header is held some times over, and takes an entry in a map.
	copies, entryBytes = 3, 144

	// grace is how long a connection may take over its request before it can be closed for another.
	// One that has had a token gets knownFactor times as long.
	grace       = 500 * time.Millisecond
	knownFactor = 20
	pause       = 2 * time.Millisecond
	// sendBufferBytes bounds what the kernel holds for a caller that does not read.
	sendBufferBytes = 128 << 10
)

// Listener accepts a connection only when there is room for it.
type Listener struct {
	net.Listener
	size     int64
	isSecure bool

	mu   sync.Mutex
	open map[*Conn]struct{}
	// used includes closing, which is what connections that were closed here hold until their goroutines end.
	used, closing int64
	isClosed      bool
}

// Limit gives the connections of a listener a share of size bytes. isSecure says that TLS will be laid over them.
func Limit(inner net.Listener, size int64, isSecure bool) *Listener {
	return &Listener{Listener: inner, size: size, isSecure: isSecure, open: map[*Conn]struct{}{}}
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	inner, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	if tcp, ok := inner.(*net.TCPConn); ok {
		_ = tcp.SetWriteBuffer(sendBufferBytes) // the default is only larger
	}
	c := &Conn{Conn: inner, listener: l, isCounting: true}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.makeRoom(c, l.baseBytes())
	l.open[c], c.since = struct{}{}, time.Now()
	c.hold(l.baseBytes())
	return c, nil
}

// Close implements net.Listener.
func (l *Listener) Close() error {
	l.mu.Lock()
	l.isClosed = true
	l.mu.Unlock()
	return l.Listener.Close()
}

func (l *Listener) baseBytes() int64 { return baseBytes(l.isSecure) }

func baseBytes(isSecure bool) int64 {
	if isSecure {
		return secureBytes
	}
	return plainBytes
}

// makeRoom returns once c may take more bytes, or has been closed itself. It lets go of the lock while it waits.
func (l *Listener) makeRoom(c *Conn, more int64) {
	for l.used+more > l.size && !c.isClosing && !l.isClosed {
		if victim := l.leastLikely(); victim != nil && l.used-l.closing+more > l.size {
			victim.isClosing, l.closing = true, l.closing+victim.held
			_ = victim.Close()
			continue
		}
		l.mu.Unlock()
		time.Sleep(pause)
		l.mu.Lock()
	}
}

// leastLikely returns the connection with the largest headers if those are unusual, or else the one that has been quiet for longest.
func (l *Listener) leastLikely() (victim *Conn) {
	var heaviest *Conn
	var longest time.Duration
	now := time.Now()
	for c := range l.open {
		if c.isClosing || c.held == 0 {
			continue
		}
		if c.isHeavy() && (heaviest == nil || c.held > heaviest.held) {
			heaviest = c
		}
		quiet := now.Sub(c.since)
		if quiet < grace {
			continue
		}
		if c.isKnown {
			quiet /= knownFactor
		}
		if quiet > longest {
			victim, longest = c, quiet
		}
	}
	if heaviest != nil {
		return heaviest
	}
	return victim
}
