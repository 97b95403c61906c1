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

var errNoAnswer = errors.New("no answer: nothing listens there, or UDP is blocked")

// Dial connects to the first of the host's addresses that completes a handshake.
func Dial(ctx context.Context, host string, port int, options transport.Options) (transport.Conn, error) {
	addresses, err := resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	winner, errs := transport.Race(ctx, len(addresses), headStart, func(ctx context.Context, i int) (*conn, error) {
		return dialAddress(ctx, &net.UDPAddr{IP: addresses[i].AsSlice(), Zone: addresses[i].Zone(), Port: port}, options)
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
		if errno := socket.udp.lastErrno.Load(); errno != 0 && isSilence(err) {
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

func isSilence(err error) bool {
	_, ok := errors.AsType[*quicgo.IdleTimeoutError](err)
	return ok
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
		return errors.New("refused: the listener is closing, or at its limit of connections")
	case refusal.ErrorCode.IsCryptoError() && !refusal.Remote:
		// The last error in the chain is the verifier's own.
		causes := refusal.Unwrap()
		return causes[len(causes)-1]
	default:
		return err
	}
}
