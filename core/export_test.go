package core

import (
	"context"

	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/transport"
)

func (p *Peer) Usage() engine.Usage { return p.current().endpoint.Usage() }

// DialWith puts a function in the place of the network.
func DialWith(dial func() (transport.Conn, error)) ConnectOption {
	return func(o *connectOptions) {
		o.network = func(context.Context, *address) (transport.Conn, error) { return dial() }
	}
}

// Acceptor returns a listener that has no socket.
func (n *Node) Acceptor() transport.ListenOptions {
	l, _ := n.newListener(nil)
	_ = n.enlist(l)
	return l.transportOptions()
}
