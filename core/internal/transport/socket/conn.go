package socket

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/alknet-go/alknet/core/internal/transport"
)

// unixBuffer is how much of a large message can be written before its reader must run. TCP sizes its own.
const unixBuffer = 1 << 20

// A conn is both the connection and its stream.
type conn struct {
	*Link
	bare    *bareConn
	secure  bool
	halfOff chan struct{}
}

// A bareConn is the socket beneath TLS, if there is any.
type bareConn struct {
	*directConn
	cork   Cork
	hungUp bool // only the reader uses it
}

func (b *bareConn) NetConn() net.Conn           { return b.Conn }
func (b *bareConn) Write(p []byte) (int, error) { return b.cork.Write(p) }

func (b *bareConn) Read(p []byte) (int, error) {
	n, err := b.directConn.Read(p)
	b.hungUp = errors.Is(err, io.EOF)
	return n, err
}

// establish takes over raw, and runs the TLS handshake if options have one.
func establish(ctx context.Context, raw net.Conn, options transport.Options, side func(net.Conn, *tls.Config) *tls.Conn) (transport.Conn, error) {
	direct := newDirectConn(raw)
	c := &conn{bare: &bareConn{directConn: direct, cork: Cork{To: direct}}, secure: options.TLS != nil, halfOff: make(chan struct{})}
	if local, ok := raw.(*net.UnixConn); ok {
		_ = local.SetWriteBuffer(unixBuffer) // A smaller one costs only speed.
	}
	if raw = c.bare; c.secure {
		config := transport.WithALPN(options.TLS)
		config.DynamicRecordSizingDisabled = true
		secure := side(c.bare, config)
		if err := secure.HandshakeContext(ctx); err != nil {
			_ = raw.Close()
			return nil, err
		}
		raw = secure
	}
	c.Link = NewLink(raw, options.IdleTimeout)
	return c, nil
}

// Dial connects over "tcp" or "unix".
func Dial(ctx context.Context, network, address string, options transport.Options) (transport.Conn, error) {
	raw, err := Connect(ctx, network, address)
	if err != nil {
		return nil, err
	}
	return establish(ctx, raw, options, tls.Client)
}

// Connect returns a bare socket. localhost is tried in both families, since many hosts files list only one.
func Connect(ctx context.Context, network, address string) (conn net.Conn, err error) {
	host, port, _ := net.SplitHostPort(address)
	if network == "unix" {
		return connectUnix(ctx, address)
	}
	if !strings.EqualFold(host, "localhost") {
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	if conn, err = Connect(ctx, network, "127.0.0.1:"+port); err != nil {
		if conn, failed := Connect(ctx, network, "[::1]:"+port); failed == nil {
			return conn, nil
		}
	}
	return conn, err
}

// connectUnix tries again while the listener's queue is full, as TCP does by itself.
func connectUnix(ctx context.Context, path string) (net.Conn, error) {
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
		if !errors.Is(err, syscall.EAGAIN) {
			return conn, err
		}
		select {
		case <-ctx.Done():
			return nil, err
		case <-time.After(pause):
		}
	}
}

func (c *conn) OnlyStream() transport.Stream { return c }

func (c *conn) Read(p []byte) (int, error) {
	n, err := c.Link.Read(p)
	// Over TLS, only the alert ends a half. The socket's end without it is a lost connection.
	if !errors.Is(err, io.EOF) || c.secure && c.bare.hungUp {
		return n, Lost(err)
	}
	close(c.halfOff) // The stream is not read again.
	return n, io.EOF
}

func (c *conn) Write(p []byte) (int, error) {
	const recordSize = 16 << 10
	if !c.secure || len(p) <= recordSize {
		return c.Link.Write(p)
	}
	c.bare.cork.Hold()
	n, err := c.Link.Write(p)
	return n, c.Explain(errors.Join(err, c.bare.cork.Release()))
}

// Offer implements [transport.Offerer].
func (c *conn) Offer(p []byte) bool {
	return c.bare.cork.Offer(func() { _, _ = c.Link.Write(p) }, c.bare.tryWrite) // If the socket is broken, Read says how.
}

func (c *conn) CloseWrite() {
	_ = c.bare.cork.Release() // An offer may have left something. If the socket is broken, Read says how.
	outermost := c.conn
	if !c.secure {
		outermost = c.bare.Conn
	}
	if half, ok := outermost.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite() // If the socket is broken, Read says how.
	}
}

// AcceptStream waits for the end. Once the peer has ended its half, no read
// will show that it has gone altogether, but an empty write does.
func (c *conn) AcceptStream() (transport.Stream, error) {
	select {
	case <-c.lifetime.Done():
		return nil, context.Cause(c.lifetime)
	case <-c.halfOff:
	}
	for probes := time.Tick(100 * time.Millisecond); ; {
		select {
		case <-c.lifetime.Done():
			return nil, context.Cause(c.lifetime)
		case <-probes:
			if _, err := c.raw().Write(nil); err != nil {
				return nil, transport.ErrClosedByPeer
			}
		}
	}
}
