// Package pipe is the transport with no socket: two ends in one process.
// It imports only transport.
package pipe

import (
	"context"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"time"

	"github.com/alknet-go/alknet/core/internal/transport"
)

// New returns the two ends of a connection. Each reports certificate as the other's.
func New(certificate *x509.Certificate) (transport.Conn, transport.Conn) {
	ctx, cancel := context.WithCancelCause(context.Background())
	forth, back := make(chan *stream), make(chan *stream)
	return &conn{ctx, cancel, forth, back, certificate}, &conn{ctx, cancel, back, forth, certificate}
}

type conn struct {
	ctx              context.Context // shared by both ends
	cancel           context.CancelCauseFunc
	opened, accepted chan *stream
	certificate      *x509.Certificate
}

func (c *conn) OpenStream(ctx context.Context) (transport.Stream, error) {
	forth, back := newHalf(c.ctx), newHalf(c.ctx)
	near := &stream{in: back, out: forth}
	select {
	case c.opened <- &stream{in: forth, out: back}:
		return near, nil
	case <-c.ctx.Done():
		return nil, context.Cause(c.ctx)
	case <-ctx.Done():
		near.Reset()
		return nil, ctx.Err()
	}
}

func (c *conn) AcceptStream() (transport.Stream, error) {
	select {
	case s := <-c.accepted:
		return s, nil
	case <-c.ctx.Done():
		return nil, context.Cause(c.ctx)
	}
}

func (c *conn) Close()                         { c.cancel(transport.ErrClosedByPeer) }
func (c *conn) RemoteAddr() string             { return "local" }
func (c *conn) Certificate() *x509.Certificate { return c.certificate }

// A half carries one direction of a stream. Its context's cause says how it
// ended, which net.Pipe alone cannot.
type half struct {
	reader, writer net.Conn
	ctx            context.Context
	end            context.CancelCauseFunc
}

func newHalf(parent context.Context) *half {
	h := new(half)
	h.reader, h.writer = net.Pipe()
	h.ctx, h.end = context.WithCancelCause(parent)
	context.AfterFunc(h.ctx, func() { _ = h.writer.Close() })
	return h
}

func (h *half) explain(n int, err error) (int, error) {
	if err != nil && h.ctx.Err() != nil {
		err = context.Cause(h.ctx)
	}
	return n, err
}

type stream struct {
	in, out *half
}

func (s *stream) Read(p []byte) (int, error)        { return s.in.explain(s.in.reader.Read(p)) }
func (s *stream) Write(p []byte) (int, error)       { return s.out.explain(s.out.writer.Write(p)) }
func (s *stream) SetReadDeadline(t time.Time) error { return s.in.reader.SetReadDeadline(t) }
func (s *stream) CloseWrite()                       { s.out.end(io.EOF) }
func (s *stream) CloseRead()                        { s.in.end(transport.ErrReset) }

func (s *stream) Reset() {
	s.in.end(transport.ErrReset)
	s.out.end(transport.ErrReset)
}

func (s *stream) OnWriteStopped(f func(error)) {
	context.AfterFunc(s.out.ctx, func() {
		if cause := context.Cause(s.out.ctx); !errors.Is(cause, io.EOF) {
			f(cause)
		}
	})
}
