package core

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/alknet-go/alknet/core/internal/credentials"
	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/transport/pipe"
	"github.com/alknet-go/alknet/core/internal/transport/quic"
	"github.com/alknet-go/alknet/internal/workers"
)

// Version is the library's version.
const Version = "0.1.0"

var errNodeClosed = errors.New("the node is closed")

// A Node has a certificate, operations and any number of connections. It is
// safe for concurrent use.
type Node struct {
	config      Config // with its defaults filled in
	certificate *tls.Certificate
	leaf        *x509.Certificate
	host        *engine.Host
	handlers    workers.Pool[handlerTask]
	local       func() *Peer
	lifetime    context.Context
	end         context.CancelFunc
	closeOnce   sync.Once

	mu        sync.Mutex // guards the rest, and the end of lifetime
	listeners map[*Listener]struct{}
	peers     map[*Peer]struct{}
	accepted  int // of peers
}

// NewNode returns a node with no operations but those for discovery.
func NewNode(config Config) (*Node, error) {
	if err := config.Limits.resolve(); err != nil {
		return nil, fault.New(CodeInvalidInput, "%w", err)
	}
	certificate, err := config.certificate()
	if err != nil {
		return nil, fault.New(CodeInvalidInput, "%w", err)
	}
	leaf, err := x509.ParseCertificate(certificate.Certificate[0])
	if err != nil {
		return nil, fault.New(CodeInvalidInput, "%w", err)
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}

	limits := config.Limits
	n := &Node{
		config:      config,
		certificate: certificate,
		leaf:        leaf,
		host: engine.NewHost(engine.Limits{
			MaxFrameBytes:      limits.MaxFrameBytes,
			MaxDepth:           limits.MaxDepth,
			MaxInFlight:        limits.MaxInFlight,
			MaxConnectionBytes: limits.MaxConnectionBytes,
			CallTimeout:        limits.CallTimeout,
			StallTimeout:       limits.StallTimeout,
		}, limits.MaxNodeBytes, config.Logger),
		listeners: make(map[*Listener]struct{}),
		peers:     make(map[*Peer]struct{}),
	}
	n.lifetime, n.end = context.WithCancel(context.Background())
	n.local = sync.OnceValue(n.connectLocally)
	if err := n.registerBuiltins(); err != nil {
		return nil, err
	}
	return n, nil
}

// Fingerprint returns the pin of the node's certificate: "SHA256:" and its digest.
func (n *Node) Fingerprint() string { return credentials.Fingerprint(n.leaf.Raw) }

// Local returns the node itself as a peer. Calls to it use no socket, and
// otherwise behave as remote ones do. It lasts as long as the node: its Close
// does nothing, and OnConnect and OnDisconnect do not report it.
func (n *Node) Local() *Peer { return n.local() }

func (n *Node) connectLocally() *Peer {
	near, far := pipe.New(n.leaf)
	caller, responder := n.newPeer(near, nil), n.newPeer(far, nil)
	caller.local, responder.local = true, true
	engine.AgreeLocally(caller.conn, responder.conn)
	n.run(caller)
	n.run(responder)
	return caller
}

// Close closes the listeners and the connections. Calls in flight fail, and
// the contexts of running handlers are cancelled. It does not wait for those
// handlers, so one of them may call it.
func (n *Node) Close() error {
	n.closeOnce.Do(func() {
		n.mu.Lock()
		n.end()
		listeners, peers := slices.Collect(maps.Keys(n.listeners)), slices.Collect(maps.Keys(n.peers))
		n.mu.Unlock()
		closeAll(peers)
		for _, l := range listeners {
			_ = l.Close()
		}
		n.handlers.Close()
		n.host.Close()
	})
	return nil
}

// closeAll closes in parallel, because each may wait for its peer.
func closeAll(peers []*Peer) {
	var closers sync.WaitGroup
	for _, p := range peers {
		closers.Go(p.conn.Close)
	}
	closers.Wait()
}

func (n *Node) isClosed() bool { return n.lifetime.Err() != nil }

// hasRoom reports whether l, or with nil a dial, may add a peer. It needs n.mu.
func (n *Node) hasRoom(l *Listener) bool {
	return !n.isClosed() && (l == nil || !l.closed && n.accepted < n.config.Limits.MaxConnections)
}

// run starts serving p, and closes it at once if it came too late or is one too many.
func (n *Node) run(p *Peer) bool {
	n.mu.Lock()
	welcome := n.hasRoom(p.listener)
	if welcome {
		n.peers[p] = struct{}{}
		if p.listener != nil {
			n.accepted++
		}
	}
	n.mu.Unlock()
	if !welcome {
		p.transport.Close()
		p.conn.Run()
		return false
	}

	go func() {
		p.conn.Run()
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.peers, p)
		if p.listener != nil {
			n.accepted--
		}
	}()
	return true
}

// announce reports p's connection and, in time, its end.
func (n *Node) announce(p *Peer) {
	if n.config.OnConnect == nil && n.config.OnDisconnect == nil {
		return
	}
	go func() {
		n.notify(n.config.OnConnect, p)
		<-p.Done()
		n.notify(n.config.OnDisconnect, p)
	}()
}

func (n *Node) notify(callback func(*Peer), p *Peer) {
	defer func() {
		if value := recover(); value != nil {
			n.config.Logger.Error("peer callback panicked", "peer", p.RemoteAddr(), "cause", value)
		}
	}()
	if callback != nil {
		callback(p)
	}
}

func (n *Node) quicOptions(config *tls.Config) quic.Options {
	// A plain peer needs a stream for each request, and more for its aborts
	// and to be told that it is over the limit.
	const spareStreams = 1024
	limits := n.config.Limits
	return quic.Options{TLS: config, IdleTimeout: limits.IdleTimeout, MaxStreams: limits.MaxInFlight + spareStreams}
}
