package core

import (
	"crypto/x509"

	"github.com/alknet-go/alknet/core/internal/credentials"
	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/transport"
)

// A Peer is the node at the other end of a connection, whichever side dialed.
// It is safe for concurrent use.
type Peer struct {
	node      *Node
	listener  *Listener // nil unless it was accepted
	transport transport.Conn
	conn      *engine.Conn
	token     string
	value     any
	local     bool
}

func (n *Node) newPeer(t transport.Conn, l *Listener) *Peer {
	p := &Peer{node: n, listener: l, transport: t, conn: engine.New(n.host, t)}
	p.conn.Owner = p
	return p
}

// RemoteAddr returns the peer's host and port, or "local" for the node itself.
func (p *Peer) RemoteAddr() string { return p.transport.RemoteAddr() }

// Dialed reports whether this node made the connection with [Node.Connect].
func (p *Peer) Dialed() bool { return p.listener == nil && !p.local }

// IsLocal reports whether the peer is the node itself, as with [Node.Local].
func (p *Peer) IsLocal() bool { return p.local }

// Value returns what [WithPeerValue] or [Config.NewPeerValue] gave, or nil.
func (p *Peer) Value() any { return p.value }

// Certificate returns the certificate whose key the peer holds, or nil if it
// showed none. That of an accepted peer has not been checked against any CA.
func (p *Peer) Certificate() *x509.Certificate { return p.transport.Certificate() }

// Fingerprint returns the pin of the peer's certificate, or "" if it has none.
func (p *Peer) Fingerprint() string {
	if certificate := p.Certificate(); certificate != nil {
		return credentials.Fingerprint(certificate.Raw)
	}
	return ""
}

// Extensions returns the protocol extensions in use. A plain peer has none,
// and neither has an accepted one until it has negotiated.
func (p *Peer) Extensions() []string { return p.conn.Extensions() }

// Done is closed when the connection has ended.
func (p *Peer) Done() <-chan struct{} { return p.conn.Done() }

// Err returns nil while the connection lasts. Then it is "connection closed",
// and wraps the cause.
func (p *Peer) Err() error { return asError(p.conn.Err()) }

// Close ends the connection. Calls in flight fail, in both directions. Replies
// that were already made get up to half a second to arrive.
func (p *Peer) Close() error {
	if !p.local {
		p.conn.Close()
	}
	return nil
}
