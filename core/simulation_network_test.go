package core_test

import (
	"context"
	"crypto/x509"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/alknet-go/alknet/core/internal/transport"
)

const (
	longestDelay = 20 * time.Millisecond
	pipeCapacity = 48 << 10
)

var errCut = errors.New("the path was cut")

// A memoryPath is a connection in memory, with many streams as QUIC has or with
// one as TLS has. Each stream has a delay of its own, so they overtake each other.
type memoryPath struct {
	ends   [2]memoryConn
	tamper func([]byte) []byte // may be nil

	mu      sync.Mutex // guards the rest, with the ends and their streams
	changed sync.Cond
	random  *rand.Rand
	isCut   bool
}

func newMemoryPath(seed uint64, oneStream bool, tamper func([]byte) []byte) *memoryPath {
	p := &memoryPath{random: rand.New(rand.NewPCG(seed, 0)), tamper: tamper}
	p.changed.L = &p.mu
	p.ends = [2]memoryConn{{path: p, other: &p.ends[1]}, {path: p, other: &p.ends[0]}}
	if oneStream {
		p.ends[0].only, p.ends[1].only = p.ends[0].newStreams()
	}
	return p
}

// later runs f with the mutex, unless the path has been cut by then.
func (p *memoryPath) later(delay time.Duration, f func()) {
	time.AfterFunc(delay, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if !p.isCut {
			f()
		}
		p.changed.Broadcast()
	})
}

// cut loses what is on its way. Each end learns of it in its own time.
func (p *memoryPath) cut(notice [2]time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.isCut = true
	for i := range p.ends {
		time.AfterFunc(notice[i], func() {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.ends[i].fail(errCut)
		})
	}
}

type memoryConn struct {
	path     *memoryPath
	other    *memoryConn
	only     *memoryStream
	incoming []*memoryStream
	err      error
}

func (c *memoryConn) fail(err error) {
	if c.err == nil {
		c.err = err
	}
	c.path.changed.Broadcast()
}

func (c *memoryConn) newStreams() (ours, theirs *memoryStream) {
	delay := time.Duration(c.path.random.Int64N(int64(longestDelay)))
	there, back := &memoryPipe{delay: delay}, &memoryPipe{delay: delay}
	return &memoryStream{conn: c, out: there, in: back}, &memoryStream{conn: c.other, out: back, in: there}
}

func (c *memoryConn) OnlyStream() transport.Stream {
	if c.only == nil {
		return nil
	}
	return c.only
}

func (c *memoryConn) OpenStream(context.Context) (transport.Stream, error) {
	c.path.mu.Lock()
	defer c.path.mu.Unlock()
	if c.err != nil {
		return nil, c.err
	}
	ours, theirs := c.newStreams()
	if !c.path.isCut { // As in QUIC, streams are accepted in the order that they were opened.
		c.other.incoming = append(c.other.incoming, theirs)
		c.path.changed.Broadcast()
	}
	return ours, nil
}

func (c *memoryConn) AcceptStream() (transport.Stream, error) {
	c.path.mu.Lock()
	defer c.path.mu.Unlock()
	// A socket's reader still gets what came before the peer closed, and only then ends the connection.
	for len(c.incoming) == 0 && (c.err == nil || c.only != nil && errors.Is(c.err, transport.ErrClosedByPeer)) {
		c.path.changed.Wait()
	}
	if c.err != nil {
		return nil, c.err
	}
	s := c.incoming[0]
	c.incoming = c.incoming[1:]
	return s, nil
}

func (c *memoryConn) Close() {
	c.path.mu.Lock()
	defer c.path.mu.Unlock()
	c.err = net.ErrClosed
	c.path.changed.Broadcast()
	delay := longestDelay / 2 // It overtakes some of QUIC's streams.
	if c.only != nil {
		delay = longestDelay
	}
	c.path.later(delay, func() { c.other.fail(transport.ErrClosedByPeer) })
}

func (c *memoryConn) ExpectHeartbeats()              {}
func (c *memoryConn) RemoteAddr() string             { return "memory" }
func (c *memoryConn) Certificate() *x509.Certificate { return nil }
func (c *memoryConn) Protocol() string               { return transport.ALPN }

// A memoryPipe is one direction of a stream.
type memoryPipe struct {
	delay   time.Duration
	data    []byte // written and not read
	arrived int    // of data

	closed, endArrived bool
	readErr, writeErr  error
	onStopped          func(error)
}

type memoryStream struct {
	conn     *memoryConn
	in, out  *memoryPipe
	deadline time.Time
}

func (s *memoryStream) Read(buffer []byte) (int, error) {
	p, in := s.conn.path, s.in
	p.mu.Lock()
	defer p.mu.Unlock()
	if !s.deadline.IsZero() {
		defer time.AfterFunc(time.Until(s.deadline), p.changed.Broadcast).Stop()
	}
	for ; ; p.changed.Wait() {
		readsOn := s.conn.only != nil && errors.Is(s.conn.err, transport.ErrClosedByPeer)
		switch {
		case in.readErr != nil:
			return 0, in.readErr
		case in.arrived > 0 && (s.conn.err == nil || readsOn):
			n := copy(buffer, in.data[:in.arrived])
			in.data, in.arrived = in.data[n:], in.arrived-n
			p.changed.Broadcast()
			return n, nil
		case s.conn.err != nil:
			return 0, s.conn.err
		case in.endArrived && len(in.data) == 0:
			return 0, io.EOF
		case !s.deadline.IsZero() && !time.Now().Before(s.deadline):
			return 0, os.ErrDeadlineExceeded
		}
	}
}

func (s *memoryStream) Write(data []byte) (int, error) {
	p := s.conn.path
	p.mu.Lock()
	defer p.mu.Unlock()
	for s.writeError() == nil && len(s.out.data) >= pipeCapacity {
		p.changed.Wait()
	}
	if err := s.writeError(); err != nil {
		return 0, err
	}
	s.send(data)
	return len(data), nil
}

// Offer is [transport.Offerer], which only QUIC is.
func (s *memoryStream) Offer(data []byte) bool {
	s.conn.path.mu.Lock()
	defer s.conn.path.mu.Unlock()
	takes := s.conn.only == nil && s.writeError() == nil && len(s.out.data) < pipeCapacity
	if takes {
		s.send(data)
	}
	return takes
}

func (s *memoryStream) writeError() error {
	if s.out.writeErr != nil {
		return s.out.writeErr
	}
	return s.conn.err
}

func (s *memoryStream) send(data []byte) {
	p, out, size := s.conn.path, s.out, len(data)
	if p.tamper != nil {
		data = p.tamper(slices.Clone(data))
	}
	out.data = append(out.data, data...)
	p.later(out.delay, func() { out.arrived += size })
}

func (s *memoryStream) SetReadDeadline(t time.Time) error {
	s.deadline = t // Only the reader uses it.
	return nil
}

func (s *memoryStream) CloseWrite() {
	s.conn.path.mu.Lock()
	defer s.conn.path.mu.Unlock()
	s.out.closed = true
	s.conn.path.later(s.out.delay, func() { s.out.endArrived = true })
}

func (s *memoryStream) CloseRead() {
	if s.conn.only != nil {
		s.conn.Close()
		return
	}
	p := s.conn.path
	p.mu.Lock()
	defer p.mu.Unlock()
	s.in.readErr = transport.ErrReset
	p.changed.Broadcast()
	p.later(s.in.delay, s.in.stopWriter)
}

func (s *memoryStream) Reset() {
	if s.CloseRead(); s.conn.only != nil {
		return
	}
	p := s.conn.path
	p.mu.Lock()
	defer p.mu.Unlock()
	s.out.stopWriter()
	p.changed.Broadcast()
	p.later(s.out.delay, func() { s.out.readErr = transport.ErrReset })
}

func (pipe *memoryPipe) stopWriter() {
	if pipe.writeErr == nil && !pipe.closed && pipe.onStopped != nil {
		go pipe.onStopped(transport.ErrReset)
	}
	pipe.writeErr = transport.ErrReset
}

func (s *memoryStream) OnWriteStopped(f func(error)) {
	s.conn.path.mu.Lock()
	defer s.conn.path.mu.Unlock()
	if s.out.onStopped = f; s.out.writeErr != nil {
		go f(s.out.writeErr)
	}
}
