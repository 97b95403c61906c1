package core

import (
	"net/netip"
	"sync"

	"github.com/alknet-go/alknet/core/internal/credentials"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/transport/quic"
)

// A Listener accepts connections for a [Node].
type Listener struct {
	node      *Node
	transport transport.Listener
	url       string
	accepting sync.WaitGroup
	closeOnce sync.Once

	closed bool // guarded by node.mu
}

// Listen accepts connections at a URL such as "quic://127.0.0.1:4433". Port 0
// picks a free one. From then on no operation can be registered.
func (n *Node) Listen(url string) (*Listener, error) {
	endpoint, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	if endpoint.Pin != "" && endpoint.Pin != n.Fingerprint() {
		return nil, fault.New(CodeInvalidInput, "the URL's pin is not this node's, which is %s", n.Fingerprint())
	}
	l := &Listener{node: n}
	l.transport, err = quic.Listen(endpoint.Address(), quic.ListenOptions{
		Options: n.quicOptions(credentials.ServerTLS(n.certificate)),
		Window:  n.config.Limits.MaxConnectionBytes,
		Admit:   l.hasRoom,
		ResetKey: func(address string) [32]byte {
			return credentials.DeriveKey(n.certificate, "alknet stateless reset "+address)
		},
	})
	if err != nil {
		return nil, fault.New(CodeUnavailable, "cannot listen on %s: %w", endpoint.Address(), err)
	}
	endpoint.Host, endpoint.Port, endpoint.Pin = dialable(endpoint.Host), l.transport.Port(), n.Fingerprint()
	l.url = endpoint.String()

	n.mu.Lock()
	closed := n.isClosed()
	if !closed {
		n.host.Registry.Freeze()
		n.listeners[l] = struct{}{}
		l.accepting.Go(l.accept)
	}
	n.mu.Unlock()
	if closed {
		l.transport.Close()
		return nil, fault.New(CodeUnavailable, "%w", errNodeClosed)
	}
	return l, nil
}

// parseURL also brings the pin to its usual form.
func parseURL(url string) (transport.Endpoint, error) {
	endpoint, err := transport.ParseEndpoint(url)
	if err == nil && endpoint.Pin != "" {
		endpoint.Pin, err = credentials.ParsePin(endpoint.Pin)
	}
	if err != nil {
		return endpoint, fault.New(CodeInvalidInput, "URL %s: %w", fault.Quote(url), err)
	}
	return endpoint, nil
}

func dialable(host string) string {
	switch address, _ := netip.ParseAddr(host); address {
	case netip.IPv4Unspecified():
		return "127.0.0.1"
	case netip.IPv6Unspecified():
		return "::1"
	default:
		return host
	}
}

// URL returns what a peer needs to connect securely: the address, with the
// port that was bound, and the node's pin. A wildcard host is given as
// loopback; from another machine, put this one's name there and keep the pin.
func (l *Listener) URL() string { return l.url }

// Close closes the connections that the listener accepted, and frees its port.
func (l *Listener) Close() error {
	l.closeOnce.Do(func() {
		n := l.node
		n.mu.Lock()
		l.closed = true
		var peers []*Peer
		for p := range n.peers {
			if p.listener == l {
				peers = append(peers, p)
			}
		}
		n.mu.Unlock()

		closeAll(peers)
		l.transport.Close()
		l.accepting.Wait()

		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.listeners, l)
	})
	return nil
}

func (l *Listener) hasRoom() bool {
	l.node.mu.Lock()
	defer l.node.mu.Unlock()
	return l.node.hasRoom(l)
}

func (l *Listener) accept() {
	n := l.node
	for {
		conn, err := l.transport.Accept()
		if err != nil {
			n.mu.Lock()
			closed := l.closed
			n.mu.Unlock()
			if !closed {
				n.config.Logger.Error("listener failed", "url", l.url, "cause", err)
			}
			return
		}
		p := n.newPeer(conn, l)
		if n.config.NewPeerValue != nil {
			p.value = n.config.NewPeerValue()
		}
		if n.run(p) {
			n.announce(p)
		}
	}
}
