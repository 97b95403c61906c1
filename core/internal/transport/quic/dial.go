package quic

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"

	quicgo "github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/quicvarint"

	"github.com/alknet-go/alknet/core/internal/transport"
)

const (
	// headStart is how long one of a host's addresses is tried before the next joins in.
	headStart    = 100 * time.Millisecond
	maxAddresses = 8
	// dialedWindow leaves a dialed connection to the windows of its streams, so
	// that no number of stalled subscriptions can hold up the others.
	dialedWindow = quicvarint.Max / 4
)

var (
	errNoAnswer = errors.New("no answer: nothing listens there, or UDP is blocked")
	errBusy     = errors.New("the listener answered, and did not finish the handshake")
)

// Dial connects to the first of the host's addresses that completes a handshake.
func Dial(ctx context.Context, host string, port int, options transport.Options) (transport.Conn, error) {
	addresses, err := resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	winner, errs := transport.Race(ctx, len(addresses), headStart, func(ctx context.Context, i int) (*conn, error) {
		return dialWhileBusy(ctx, &net.UDPAddr{IP: addresses[i].AsSlice(), Zone: addresses[i].Zone(), Port: port}, options)
	})
	if errs == nil {
		return winner, nil
	}
	return nil, explain(errs[max(0, slices.IndexFunc(errs, isRefusal))])
}

func resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	// Many hosts files list only one of the two.
	if strings.EqualFold(host, "localhost") {
		return []netip.Addr{netip.AddrFrom4([4]byte{127, 0, 0, 1}), netip.IPv6Loopback()}, nil
	}
	addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	return addresses[:min(len(addresses), maxAddresses)], err
}

// dialWhileBusy starts over each time that a listener answers and then gives up the handshake.
func dialWhileBusy(ctx context.Context, remote *net.UDPAddr, options transport.Options) (*conn, error) {
	endTurn, err := takeTurn(ctx, remote.AddrPort())
	if err != nil {
		return nil, err
	}
	defer endTurn()
	for {
		conn, err := dialAddress(ctx, remote, options)
		if !errors.Is(err, errBusy) {
			return conn, err
		}
		select {
		case <-ctx.Done():
			return nil, err
		case <-time.After(headStart):
		}
	}
}

func dialAddress(ctx context.Context, remote *net.UDPAddr, options transport.Options) (*conn, error) {
	network, local, loopback := "udp6", new(net.UDPAddr), net.IPv6loopback
	if remote.IP.To4() != nil {
		network, loopback = "udp4", net.IPv4(127, 0, 0, 1)
	}
	if remote.IP.IsLoopback() {
		local.IP = loopback // A local conversation opens no port to the network.
	}
	socket, err := openSocket(network, local, udpBuffer)
	if err != nil {
		return nil, err
	}
	socket.udp.dialing.Store(true)
	quic, err := socket.Dial(ctx, remote, transport.WithALPN(options.TLS), configure(options, dialedWindow))
	if err != nil {
		socket.close()
		switch errno := socket.udp.lastErrno.Load(); {
		case isEviction(err), isSilence(err) && socket.udp.heard.Load():
			err = errBusy
		case isSilence(err) && errno != 0:
			err = fmt.Errorf("no answer, and sending failed: %w", syscall.Errno(errno))
		}
		return nil, err
	}
	return newConn(quic, newDialedPath(quic, socket)), nil
}

// isRefusal reports whether something answered, which tells more than silence.
func isRefusal(err error) bool {
	_, ok := errors.AsType[*quicgo.TransportError](err)
	return ok
}

// isEviction reports whether a busy listener cut the handshake short.
func isEviction(err error) bool {
	closed, ok := errors.AsType[*quicgo.TransportError](err)
	return ok && closed.Remote && closed.ErrorCode == quicgo.ApplicationErrorErrorCode
}

func isSilence(err error) bool {
	_, idle := errors.AsType[*quicgo.IdleTimeoutError](err)
	_, slow := errors.AsType[*quicgo.HandshakeTimeoutError](err)
	return idle || slow
}

func explain(err error) error {
	if isSilence(err) {
		return errNoAnswer
	}
	refusal, ok := errors.AsType[*quicgo.TransportError](err)
	switch {
	case !ok:
		return err
	case refusal.ErrorCode == quicgo.ConnectionRefused:
		return transport.ErrRefused
	case refusal.ErrorCode.IsCryptoError() && !refusal.Remote:
		// The last error in the chain is the verifier's own.
		causes := refusal.Unwrap()
		return causes[len(causes)-1]
	default:
		return err
	}
}
