package quic

import (
	"context"
	"errors"
	"net"
	"sync"

	quicgo "github.com/quic-go/quic-go"

	"github.com/alknet-go/alknet/core/internal/transport"
)

// ListenOptions add what only QUIC needs.
type ListenOptions struct {
	transport.ListenOptions
	// Window bounds the unread bytes of one connection.
	Window int
	// ResetKey returns a secret for the bound address that survives a restart,
	// which lets a new process tell the old one's peers that it is gone.
	ResetKey func(address string) [32]byte
}

type listener struct {
	socket    *socket
	quic      *quicgo.Listener
	port      int
	accepting sync.WaitGroup
}

// Listen binds address, which is host:port.
func Listen(address string, options ListenOptions) (transport.Listener, error) {
	local, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return nil, err
	}
	network := "udp"
	if local.IP.To4() != nil {
		network = "udp4" // Otherwise 0.0.0.0 would bind IPv6 too.
	}
	socket, err := openSocket(network, local, udpBuffer)
	if err != nil {
		return nil, err
	}
	bound, _ := socket.udp.LocalAddr().(*net.UDPAddr)
	key := quicgo.StatelessResetKey(options.ResetKey(bound.String()))
	socket.StatelessResetKey = &key
	socket.ConnContext = func(ctx context.Context, _ *quicgo.ClientInfo) (context.Context, error) {
		if !options.Admit() {
			return nil, errors.New("too many connections")
		}
		return ctx, nil
	}
	quic, err := socket.Listen(transport.WithALPN(options.TLS), configure(options.Options, uint64(options.Window))) //nolint:gosec // Positive.
	if err != nil {
		socket.close()
		return nil, err
	}
	l := &listener{socket: socket, quic: quic, port: bound.Port}
	l.accepting.Go(func() { l.accept(&options.ListenOptions) })
	return l, nil
}

func (l *listener) accept(options *transport.ListenOptions) {
	for {
		quic, err := l.quic.Accept(context.Background())
		if err != nil {
			if !errors.Is(err, quicgo.ErrServerClosed) {
				options.Failed(err)
			}
			return
		}
		options.Accept(newConn(quic, acceptedPath{quic, l.socket}))
	}
}

// Refuse does nothing: the socket has to stay open, and Admit does the refusing.
func (l *listener) Refuse() {}

func (l *listener) Port() int { return l.port }

func (l *listener) Close() {
	_ = l.quic.Close() // It always returns nil.
	l.accepting.Wait()
	l.socket.close()
}
