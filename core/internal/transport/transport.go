// Package transport states what the engine needs from a network: connections
// that carry ordered byte streams. Its subpackages provide them. None of them
// knows a frame or an operation.
package transport

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"time"
)

// ErrReset is how a stream reports that it alone was cut. Any other error
// from it, except for [io.EOF] and a passed deadline, means that its
// connection is lost.
var ErrReset = errors.New("stream reset")

// ErrClosedByPeer is how a connection reports that the other side closed it.
var ErrClosedByPeer = errors.New("closed by the peer")

// ErrRefused is why a listener turns a connection away.
var ErrRefused = errors.New("refused: the listener is closing, or at its limit of connections")

// A Conn is an established connection. Either side may open streams.
type Conn interface {
	// OnlyStream returns the stream of a connection that has just one, or nil.
	// Resetting that closes the connection, and no other can be opened or accepted.
	OnlyStream() Stream
	// ExpectHeartbeats makes the peer's silence end a connection that cannot otherwise tell.
	ExpectHeartbeats()
	// OpenStream waits while the peer allows no more streams.
	OpenStream(context.Context) (Stream, error)
	// AcceptStream fails, with the reason, once the connection has ended.
	AcceptStream() (Stream, error)
	// Close ends the connection and its streams at once. It may be repeated.
	Close()
	// RemoteAddr says where the peer is.
	RemoteAddr() string
	// Certificate is the one whose key the peer proved it holds, or nil.
	Certificate() *x509.Certificate
	// Protocol is the name agreed by ALPN, or "".
	Protocol() string
}

// A Stream has one reading and one writing goroutine at a time. Only Read,
// Write and CloseWrite block, and Reset and CloseRead interrupt them.
type Stream interface {
	io.ReadWriter
	SetReadDeadline(time.Time) error
	// CloseWrite ends our half after what was written.
	CloseWrite()
	// CloseRead asks the peer to stop sending.
	CloseRead()
	// Reset abandons both halves.
	Reset()
	// OnWriteStopped calls f, in its own goroutine, if the stream stops taking
	// writes for a reason other than CloseWrite.
	OnWriteStopped(f func(error))
}

// An Offerer is a [Stream] that can take bytes without blocking.
type Offerer interface {
	// Offer takes all of p or, if it reports false, none. What it takes may pile
	// up, but a Write does not return while much of it is unsent.
	Offer(p []byte) bool
}

// A RoundTripMeter is a [Conn] that knows how far its peer is.
type RoundTripMeter interface {
	// RoundTrip returns the shortest that it has seen, or zero.
	RoundTrip() time.Duration
}

// A Refuser is a [Conn] whose close can carry a reason.
type Refuser interface {
	// Refuse is Close that tells the peer of [ErrRefused]. It may block for a moment.
	Refuse()
}

// A Listener accepts connections, and hands each to [ListenOptions.Accept].
type Listener interface {
	// Port is the one that was bound, or zero if the address has none.
	Port() int
	// Refuse turns new connections away, and leaves the accepted ones.
	Refuse()
	// Close frees the address. Accepted connections may not outlive it.
	Close()
}

// Options are what a node decides for all of its connections.
type Options struct {
	// TLS is nil for a transport without it.
	TLS *tls.Config
	// IdleTimeout is how long a peer may stay silent, keep-alives included.
	IdleTimeout time.Duration
	// MaxStreams is how many streams the peer may have open.
	MaxStreams int
}

// ListenOptions add what only a listener needs.
type ListenOptions struct {
	Options
	// ReusePort shares the port with other listeners.
	ReusePort bool
	// HandshakeTimeout bounds a connection's time before Accept, where the transport has no bound of its own.
	HandshakeTimeout time.Duration
	// Admit is asked whether there is room, by a transport that can say no before its handshake ends.
	Admit func() bool
	// Accept takes a connection. It may block, within a bound of its own, and is called concurrently.
	Accept func(Conn)
	// Failed hears of an error in accepting.
	Failed func(error)
	// OnRefused, unless it is nil, hears of a client that did not get as far as Accept.
	OnRefused func(address string, cause error)
}

// Refused tells OnRefused, unless the client only connected and left, as a health check does.
func (o *ListenOptions) Refused(address string, cause error) {
	if o.OnRefused != nil && !errors.Is(cause, io.EOF) && !errors.Is(cause, context.Canceled) {
		o.OnRefused(address, cause)
	}
}

// WithALPN returns a copy of config that names the protocol.
func WithALPN(config *tls.Config) *tls.Config {
	config = config.Clone()
	config.NextProtos = []string{ALPN, AlkcallALPN}
	return config
}

// ALPN is the protocol's name in TLS.
const ALPN = "alknet/call"

// AlkcallALPN is its name in the crate alkcall.
const AlkcallALPN = "alk/call"

// Leaf returns the peer's own certificate, or nil.
func Leaf(state *tls.ConnectionState) *x509.Certificate {
	if state == nil || len(state.PeerCertificates) == 0 {
		return nil
	}
	return state.PeerCertificates[0]
}
