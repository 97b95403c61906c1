package core

import (
	"context"
	"crypto/x509"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/fault"
)

// A State says whether a peer is connected.
type State string

const (
	// StateConnected means that calls go out at once.
	StateConnected State = "connected"
	// StateReconnecting means that the peer is connecting again. Calls wait, within their deadlines.
	StateReconnecting State = "reconnecting"
	// StateClosed means that the peer has closed, and will not connect again.
	StateClosed State = "closed"
)

// A Peer is the node at the other end of a connection, whichever side opened it. One from
// [Node.Connect] connects again when its connection is lost, and stays the same Peer. It
// is safe for concurrent use.
type Peer struct {
	node      *Node
	listener  *Listener // nil unless it came by one
	dialer    *dialer   // nil unless it was dialed
	proxy     *Proxy    // nil unless it is a stated caller
	brokered  bool      // it calls through a broker
	value     any
	arrival   atomic.Uint64 // its place among the node's peers, from 1, once it has been announced
	forwarded atomic.Int64  // calls of its imported operations that are in flight
	latest    atomic.Pointer[link]
	token     atomic.Pointer[peerToken]

	// lifetime ends with Close, and with the node's.
	lifetime context.Context
	end      context.CancelFunc
	done     chan struct{}

	mu      sync.Mutex // guards the rest
	links   map[*link]struct{}
	imports []ImportOptions
}

func (n *Node) newPeer() *Peer {
	p := &Peer{node: n, done: make(chan struct{}), links: make(map[*link]struct{})}
	p.lifetime, p.end = context.WithCancel(n.lifetime)
	return p
}

func (p *Peer) makeValue() {
	if newValue := p.node.config.NewPeerValue; newValue != nil {
		p.value = newValue()
	}
}

// eachEndpoint waits for f on each of the links that have not ended, in parallel.
func (p *Peer) eachEndpoint(f func(endpoint)) {
	inParallel(p.openLinks(), func(l *link) { f(l.endpoint) })
}

func (p *Peer) openLinks() []*link {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Collect(maps.Keys(p.links))
}

// watch reports an accepted peer's one connection, from its start to its end.
func (p *Peer) watch(c *connection) {
	// What a host does first with a new peer works better once that has negotiated.
	const patience = 250 * time.Millisecond
	select {
	case <-c.Settled():
	case <-c.Retired():
	case <-time.After(patience):
	}
	p.arrive()
	ended := make(chan *Error, 1)
	go func() {
		<-c.Retired()
		p.dropImports(c.Conn)
		<-c.Done()
		p.depart()
		ended <- c.reason(false)
	}()
	p.announce(nil)
	p.announce(<-ended)
}

func (p *Peer) arrive() { p.arrival.Store(p.node.arrivals.Add(1)) }

func (p *Peer) depart() {
	p.end()
	p.node.forget(p)
	close(p.done)
}

func (c *connection) reason(redialing bool) *Error {
	cause := c.Err().Unwrap()
	reason := fault.ConnectionLost(cause, fmt.Sprintf("connection closed: %v", cause))
	reason.Retryable = redialing
	return reason
}

// announce tells the host of a connection or, with a reason, of the end of one.
func (p *Peer) announce(reason *Error) {
	config := &p.node.config
	defer func() {
		if value := recover(); value != nil {
			config.Logger.Error("peer callback panicked", "peer", p.Address(), "cause", value)
		}
	}()
	if reason == nil && config.OnConnect != nil {
		config.OnConnect(p)
	} else if reason != nil && config.OnDisconnect != nil {
		config.OnDisconnect(p, reason)
	}
}

func (p *Peer) current() *link { return p.latest.Load() }

func (p *Peer) owner() *Node { return p.node }

// Address returns the peer's host and port, a socket's file, or "local" for the node itself.
func (p *Peer) Address() string { return p.current().address }

// Dialed reports whether this node made the connection with [Node.Connect].
func (p *Peer) Dialed() bool { return p.dialer != nil }

// IsLocal reports whether the peer is the node itself, as with [Node.Local].
func (p *Peer) IsLocal() bool { return p == p.node.local }

// IsIndirect reports whether the peer is the caller of a [Proxy], such as an HTTP client, or calls through NATS.
// OnConnect and OnDisconnect do not report it, and only one through NATS can be called back.
func (p *Peer) IsIndirect() bool { return p.proxy != nil || p.brokered }

// Value returns what [WithPeerValue] or [Config.NewPeerValue] gave, or nil.
func (p *Peer) Value() any { return p.value }

// Certificate returns the certificate whose key the peer holds, or nil if it showed none.
// A client's certificate has not been checked against any CA.
func (p *Peer) Certificate() *x509.Certificate { return p.current().certificate }

// Fingerprint returns the pin of the peer's certificate, or "" if it has none.
func (p *Peer) Fingerprint() string { return p.current().fingerprint }

// Extensions returns the names of the protocol extensions that the connection uses. There
// are none if the peer implements only the base protocol.
func (p *Peer) Extensions() []string { return p.current().endpoint.Extensions() }

// State returns the peer's state now. [Config.OnConnect] and [Config.OnDisconnect] hear of changes.
func (p *Peer) State() State {
	switch {
	case p.Err() == nil:
		return StateConnected
	case p.redials():
		return StateReconnecting
	default:
		return StateClosed
	}
}

// redialRoute returns nil unless the peer was dialed, and may be again.
func (p *Peer) redialRoute() *engine.Redial {
	if p.dialer == nil {
		return nil
	}
	return p.dialer.redial
}

func (p *Peer) redials() bool { return p.redialRoute() != nil && p.lifetime.Err() == nil }

// Done is closed when the peer is [StateClosed], and its connections have ended.
func (p *Peer) Done() <-chan struct{} { return p.done }

// Err returns nil while the peer is [StateConnected]. Otherwise it returns the error
// "connection closed", which wraps the cause.
func (p *Peer) Err() error { return asError(p.current().endpoint.Err()) }

// Close ends the connection, and stops reconnecting. Calls in flight fail, in both
// directions. Replies and casts that were already made get up to half a second to arrive.
func (p *Peer) Close() error {
	if p.IsLocal() {
		return nil
	}
	p.close()
	return nil
}

func (p *Peer) close() {
	p.stopRedialing()
	p.eachEndpoint(endpoint.Close)
	if p.proxy != nil {
		_ = p.proxy.Close() // It never fails.
	}
}

func (p *Peer) stopRedialing() {
	p.end()
	if route := p.redialRoute(); route != nil {
		route.Close()
	}
}

func inParallel[T any](all []T, f func(T)) {
	var group sync.WaitGroup
	for _, each := range all {
		group.Go(func() { f(each) })
	}
	group.Wait()
}
