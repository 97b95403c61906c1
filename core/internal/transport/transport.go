// Package transport states what the engine needs from a network: connections
// that carry ordered byte streams. Its subpackages provide them. None of them
// knows a frame or an operation.
package transport

import (
	"context"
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

// A Conn is an established connection. Either side may open streams.
type Conn interface {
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
}

// A Stream has one reading and one writing goroutine at a time. Only Read and
// Write block, and Reset and CloseRead interrupt them.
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

// A Listener accepts connections.
type Listener interface {
	Accept() (Conn, error)
	// Port is the one that was bound.
	Port() int
	// Close frees the address. Accepted connections do not outlive it.
	Close()
}
