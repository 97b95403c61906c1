// Package quic is the QUIC transport, on quic-go. It imports only transport.
package quic

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"time"

	quicgo "github.com/quic-go/quic-go"

	"github.com/alknet-go/alknet/core/internal/transport"
)

const (
	handshakeTimeout = 4 * time.Second
	// The least that QUIC allows fits every tunnel; path discovery raises it.
	initialPacketSize = 1200
	firstStreamWindow = 256 << 10
	// quic-go widens a window only while a round trip drains it.
	maxStreamWindow = 16 << 20
)

func configure(o transport.Options, connectionWindow uint64) *quicgo.Config {
	return &quicgo.Config{
		HandshakeIdleTimeout:           handshakeTimeout,
		MaxIdleTimeout:                 o.IdleTimeout,
		KeepAlivePeriod:                o.IdleTimeout / 3,
		InitialPacketSize:              initialPacketSize,
		MaxIncomingStreams:             int64(o.MaxStreams),
		MaxIncomingUniStreams:          -1,
		InitialStreamReceiveWindow:     firstStreamWindow,
		MaxStreamReceiveWindow:         maxStreamWindow,
		InitialConnectionReceiveWindow: connectionWindow,
		MaxConnectionReceiveWindow:     connectionWindow,
	}
}

type conn struct {
	quic  *quicgo.Conn
	path  path
	watch blackHoleWatch

	// Asking quic-go for these would race with the reset of a dialer's path.
	certificate *x509.Certificate
	protocol    string
}

func newConn(quic *quicgo.Conn, path path) *conn {
	state := quic.ConnectionState().TLS
	return &conn{quic: quic, path: path, certificate: transport.Leaf(&state), protocol: state.NegotiatedProtocol}
}

func (c *conn) OnlyStream() transport.Stream { return nil }

// ExpectHeartbeats does nothing: QUIC has keep-alives of its own.
func (c *conn) ExpectHeartbeats() {}

func (c *conn) OpenStream(ctx context.Context) (transport.Stream, error) {
	return c.wrapStream(c.quic.OpenStreamSync(ctx))
}

func (c *conn) AcceptStream() (transport.Stream, error) {
	return c.wrapStream(c.quic.AcceptStream(context.Background()))
}

func (c *conn) Close() {
	_ = c.quic.CloseWithError(0, "") // It always returns nil.
	c.path.close()
}

func (c *conn) Refuse() { _ = c.quic.CloseWithError(0, transport.ErrRefused.Error()) }

func (c *conn) RemoteAddr() string { return c.path.remoteAddr().String() }

func (c *conn) Certificate() *x509.Certificate { return c.certificate }

// RoundTrip implements [transport.RoundTripMeter].
func (c *conn) RoundTrip() time.Duration { return c.quic.ConnectionStats().MinRTT }

func (c *conn) Protocol() string { return c.protocol }

type stream struct {
	*quicgo.Stream
	conn *conn
}

func (c *conn) wrapStream(s *quicgo.Stream, err error) (transport.Stream, error) {
	if err != nil {
		return nil, translate(err)
	}
	return stream{s, c}, nil
}

func (s stream) Read(p []byte) (int, error) {
	n, err := s.Stream.Read(p)
	return n, translate(err)
}

func (s stream) Write(p []byte) (int, error) {
	s.conn.wrote(len(p))
	n, err := s.Stream.Write(p)
	return n, translate(err)
}

func (s stream) Offer(p []byte) bool {
	s.conn.wrote(len(p))
	return s.TryWriteAll(p) == nil
}

// CloseWrite fails only if the half was reset, and then nothing is left to do.
func (s stream) CloseWrite() { _ = s.Close() }

func (s stream) CloseRead() { s.CancelRead(0) }

func (s stream) Reset() {
	s.CancelRead(0)
	s.CancelWrite(0)
}

func (s stream) OnWriteStopped(f func(error)) {
	context.AfterFunc(s.Context(), func() {
		if cause := context.Cause(s.Context()); !errors.Is(cause, quicgo.ErrStreamClosed) {
			f(translate(cause))
		}
	})
}

func translate(err error) error {
	if err == nil || errors.Is(err, io.EOF) {
		return err
	}
	if _, ok := errors.AsType[*quicgo.StreamError](err); ok {
		return transport.ErrReset
	}
	if closed, ok := errors.AsType[*quicgo.ApplicationError](err); ok && closed.Remote {
		if closed.ErrorMessage != "" {
			return fmt.Errorf("%w: %.200q", transport.ErrClosedByPeer, closed.ErrorMessage)
		}
		return transport.ErrClosedByPeer
	}
	return err
}
