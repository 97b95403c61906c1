package quic

import (
	"context"
	"errors"
	"net"

	quicgo "github.com/quic-go/quic-go"

	"github.com/alknet-go/alknet/core/internal/transport"
)

// ListenOptions add what only a listener needs.
type ListenOptions struct {
	Options
	// Window bounds the unread bytes of one connection.
	Window int
	// ResetKey returns a secret for the bound address that survives a restart,
	// which lets a new process tell the old one's peers that it is gone.
	ResetKey func(address string) [32]byte
	// Admit is asked before each handshake whether there is room.
	Admit func() bool
}

type listener struct {
	socket *socket
	quic   *quicgo.Listener
	port   int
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
	quic, err := socket.Listen(options.tls(), options.quic(uint64(options.Window))) //nolint:gosec // Positive.
	if err != nil {
		socket.close()
		return nil, err
	}
	return &listener{socket: socket, quic: quic, port: bound.Port}, nil
}

func (l *listener) Accept() (transport.Conn, error) {
	quic, err := l.quic.Accept(context.Background())
	if err != nil {
		return nil, err
	}
	return &conn{quic: quic}, nil
}

func (l *listener) Port() int { return l.port }

func (l *listener) Close() {
	_ = l.quic.Close() // It always returns nil.
	l.socket.close()
}
