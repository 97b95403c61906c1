package socket

import (
	"io"
	"sync"
)

const corkSize = 128 << 10

var corkBuffers = sync.Pool{New: func() any { return new([]byte) }}

// A Cork gathers what a library writes in small parts, such as TLS records or
// WebSocket messages, into few writes. It is safe for concurrent use.
type Cork struct {
	To io.Writer

	flushing sync.Mutex // keeps the writes in order
	mu       sync.Mutex // guards the rest
	holding  bool
	buffer   *[]byte
}

// Hold starts gathering. Only one goroutine may hold at a time.
func (c *Cork) Hold() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holding = true
}

// Release writes what was gathered.
func (c *Cork) Release() error { return c.flush(true) }

// Flush is Release that goes on holding.
func (c *Cork) Flush() error { return c.flush(false) }

func (c *Cork) Write(p []byte) (int, error) {
	c.mu.Lock()
	if !c.holding {
		c.mu.Unlock()
		return c.To.Write(p)
	}
	if c.buffer == nil {
		c.buffer, _ = corkBuffers.Get().(*[]byte)
	}
	*c.buffer = append(*c.buffer, p...)
	full := len(*c.buffer) >= corkSize
	c.mu.Unlock()
	if full {
		return len(p), c.Flush()
	}
	return len(p), nil
}

func (c *Cork) flush(release bool) error {
	c.flushing.Lock()
	defer c.flushing.Unlock()
	for {
		c.mu.Lock()
		buffer := c.buffer
		c.buffer, c.holding = nil, c.holding && (buffer != nil || !release)
		c.mu.Unlock()
		if buffer == nil {
			return nil
		}
		_, err := c.To.Write(*buffer)
		if *buffer = (*buffer)[:0]; cap(*buffer) <= 4*corkSize {
			corkBuffers.Put(buffer)
		}
		if err != nil {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.holding = false // Later writes must fail too, and not wait here.
			return err
		}
	}
}
