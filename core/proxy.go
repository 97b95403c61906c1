package core

import (
	"cmp"
	"context"
	"crypto/x509"
	"sync"

	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/transport"
)

// A Caller describes someone whose request reached you in a way of your own, such as
// through an HTTP server, for [Node.OnBehalfOf]. The zero value is an anonymous caller.
type Caller struct {
	_ [0]func() // It cannot be compared, so it may gain any field.

	// Token is the token of each request, unless [WithCallToken] gives another.
	Token string
	// Certificate is the caller's, or nil. Set it only if the caller has proved that it
	// holds the key, as in a TLS handshake.
	Certificate *x509.Certificate
	// Address is what handlers get from [Peer.Address].
	Address string
	// RequireIdentity refuses every request if the caller has no identity.
	RequireIdentity bool
}

// A Proxy is a [Target] that submits requests to the node on behalf of a [Caller].
// It is safe for concurrent use.
type Proxy struct {
	local     *engine.Local
	peer      *Peer // the caller, as handlers see it
	closeOnce sync.Once
}

// OnBehalfOf returns a [Target] whose calls are checked as if the caller had connected and
// made them. Unlike calls to [Node.Local], they are not identified by the node's
// certificate, they obey each service's [Direction], and they skip the outgoing
// interceptors. A handler that calls the caller back gets [CodeNotFound].
//
// Until it is closed, the proxy has the limits of one connection and counts towards
// [Limits.MaxConnections]. It is not among [Node.Peers]. From now on no operation can be
// registered.
func (n *Node) OnBehalfOf(caller Caller) (*Proxy, error) { return n.newProxy(caller, nil) }

// newProxy returns one that closes with listener, unless that is nil.
func (n *Node) newProxy(caller Caller, listener *Listener) (*Proxy, error) {
	p := n.newPeer()
	p.listener = listener
	p.makeValue()
	l := newLink(cmp.Or(caller.Address, "unknown"), caller.Certificate)
	local := engine.NewLocal(n.engine, engine.Options{
		Owner: p, Address: l.address, Fingerprint: l.fingerprint, Token: caller.Token, RequireIdentity: caller.RequireIdentity,
	})
	l.endpoint, l.route, l.transport = local, engine.NoOperations{}, "proxy"
	if listener != nil {
		l.transport = cmp.Or(transport.SchemeOf(listener.given), l.transport)
	}
	p.latest.Store(l)
	p.proxy = &Proxy{local: local, peer: p}
	p.links[l] = struct{}{}
	n.engine.Registry.Freeze()
	if n.remember(p) {
		return p.proxy, nil
	}
	p.end()
	if n.isClosed() {
		return nil, fault.New(CodeUnavailable, "%w", errNodeClosed)
	}
	if listener != nil && listener.accepting.Err() != nil {
		return nil, fault.New(CodeUnavailable, "the listener is closed")
	}
	return nil, fault.New(CodeOverCapacity, "the node is at its limit of connections")
}

// Authorize checks the caller's access to something of yours that is not an operation,
// such as a web page. name stands for it in the log. The caller needs an identity that has
// the access. If access is nil, it needs only what every request does. A token that is not
// empty replaces [Caller.Token]. The check does not count as a request.
func (x *Proxy) Authorize(ctx context.Context, name, token string, access *Access) error {
	return x.local.Authorize(ctx, name, token, access)
}

// Close fails the requests that are in flight, as the loss of a connection would.
func (x *Proxy) Close() error {
	x.closeOnce.Do(func() {
		x.local.Close()
		x.peer.depart()
	})
	return nil
}

// Done is closed when the proxy has closed. A handler can close it too, by closing its
// request's peer.
func (x *Proxy) Done() <-chan struct{} { return x.peer.done }

func (x *Proxy) owner() *Node { return x.peer.node }

func (x *Proxy) destination() destination {
	if x == nil {
		return destination{}
	}
	return destination{route: x.local, forAnother: true}
}
