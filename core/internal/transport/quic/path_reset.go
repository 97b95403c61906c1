package quic

import (
	"context"
	"net"
	"time"

	quicgo "github.com/quic-go/quic-go"
)

// A path can be reset: the connection goes back to the smallest packets, resends
// what is in flight, and probes for a larger size. quic-go does that only when a
// connection migrates, so each side makes it migrate to where it already is.
type path interface {
	reset()
	remoteAddr() net.Addr
	// close frees a socket that only this connection used.
	close()
}

// probeTimeout allows for eight probes. Some servers answer none.
const probeTimeout = 30 * time.Second

// A dialedPath is a second path on the dialer's own socket.
type dialedPath struct {
	quic   *quicgo.Conn
	socket *socket
	remote net.Addr
	spare  *quicgo.Path // nil if the server forbids migration
}

// newDialedPath validates the path now, since a connection whose congestion
// window is full of lost packets sends no probe.
func newDialedPath(quic *quicgo.Conn, socket *socket) *dialedPath {
	p := &dialedPath{quic: quic, socket: socket, remote: quic.RemoteAddr()}
	if p.spare, _ = quic.AddPath(&socket.Transport); p.spare != nil {
		go p.validate()
	}
	return p
}

func (p *dialedPath) validate() {
	ctx, cancel := context.WithTimeout(p.quic.Context(), probeTimeout)
	defer cancel()
	p.socket.aliases.probing.Store(true)
	defer p.socket.aliases.probing.Store(false)
	_ = p.spare.Probe(ctx) // Without an answer, Switch fails.
}

func (p *dialedPath) reset() {
	if p.spare == nil || p.spare.Switch() != nil {
		return
	}
	// Switch does not wake the connection, whose next timeout may be far off. Closing a path does.
	if unused, err := p.quic.AddPath(&p.socket.Transport); err == nil {
		_ = unused.Close() // Only the active one cannot be closed.
	}
}

func (p *dialedPath) remoteAddr() net.Addr { return p.remote }

func (p *dialedPath) close() { p.socket.close() }

// An acceptedPath is reset by showing quic-go the client under another address,
// as if a NAT had given it a new port. A server cannot migrate by itself.
type acceptedPath struct {
	quic   *quicgo.Conn
	socket *socket
}

func (p acceptedPath) reset() { p.socket.aliases.toggle(p.quic.Context(), p.shownAddr()) }

func (p acceptedPath) remoteAddr() net.Addr { return withoutAlias(p.shownAddr()) }

func (p acceptedPath) shownAddr() *net.UDPAddr {
	address, _ := p.quic.RemoteAddr().(*net.UDPAddr)
	return address
}

func (acceptedPath) close() {}
