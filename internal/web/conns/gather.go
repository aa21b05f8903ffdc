package conns

import (
	"net"
	"sync"
)

// firstWriteBytes is the size of net/http's buffer, which it fills and sends before it passes on the rest of a long answer.
const firstWriteBytes = 4 << 10

var firstWrites = sync.Pool{New: func() any { return new([firstWriteBytes]byte) }}

// Gather has the start of what answer writes leave with the rest, which saves both sides a call and a wake-up.
// It is for the request's own goroutine, and for an answer that waits for nothing.
func (c *Conn) Gather(answer func()) {
	if c == nil || c.listener.isSecure { // TLS also writes when another goroutine closes it
		answer()
		return
	}
	buffer := firstWrites.Get().(*[firstWriteBytes]byte)
	defer firstWrites.Put(buffer)
	c.gathered = buffer[:0]
	defer func() {
		if len(c.gathered) > 0 {
			_, _ = c.Conn.Write(c.gathered) // the server's next write meets the same error
		}
		c.gathered = nil
	}()
	answer()
}

func (c *Conn) Write(data []byte) (int, error) {
	start := c.gathered
	switch {
	case start == nil:
		return c.Conn.Write(data)
	case len(start)+len(data) <= cap(start):
		c.gathered = append(c.gathered, data...)
		return len(data), nil
	}
	c.gathered = nil
	written, err := (&net.Buffers{start, data}).WriteTo(c.Conn)
	return max(int(written)-len(start), 0), err
}
