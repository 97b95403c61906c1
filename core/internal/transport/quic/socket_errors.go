package quic

import (
	"errors"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
)

// receivePause keeps an error that repeats from taking a whole core.
const receivePause = 5 * time.Millisecond

// A lossyConn turns the kernel's errors into lost datagrams, from which QUIC
// recovers. quic-go itself would end the connection if a route were gone for a
// moment, and every connection on the socket after an error in receiving.
type lossyConn struct {
	*udpConn
	// dialing is set until a dialer has tried its first datagram. If that has no
	// route, the dial fails at once, as it does over TCP.
	dialing atomic.Bool
	// These explain a handshake that timed out.
	lastErrno atomic.Uintptr
	heard     atomic.Bool
}

// WriteMsgUDP is what quic-go sends with, except on Windows.
func (c *lossyConn) WriteMsgUDP(data, control []byte, to *net.UDPAddr) (int, int, error) {
	_, _, err := c.udpConn.WriteMsgUDP(data, control, to)
	if err != nil && cannotSegment(err, control) {
		return 0, 0, err // quic-go sends the datagrams again, one by one.
	}
	return len(data), len(control), c.afterSend(err)
}

func (c *lossyConn) WriteTo(data []byte, to net.Addr) (int, error) {
	_, err := c.udpConn.WriteTo(data, to)
	return len(data), c.afterSend(err)
}

// afterSend returns err unless it counts as loss.
func (c *lossyConn) afterSend(err error) error {
	first := c.dialing.Load() && c.dialing.Swap(false)
	errno, passing := passingErrno(err)
	if !passing || first && errno != syscall.ENOBUFS && errno != syscall.ENOMEM && errno != syscall.EPERM {
		return err
	}
	c.lastErrno.Store(uintptr(errno))
	return nil
}

// ReadBatch is what quic-go receives with, except on Windows.
func (c *lossyConn) ReadBatch(messages []ipv4.Message, flags int) (int, error) {
	for {
		if n, err := c.udpConn.ReadBatch(messages, flags); c.afterReceive(err) {
			return n, err
		}
	}
}

func (c *lossyConn) ReadFrom(data []byte) (int, net.Addr, error) {
	for {
		if n, from, err := c.udpConn.ReadFrom(data); c.afterReceive(err) {
			return n, from, err
		}
	}
}

// afterReceive reports false if err counts as loss.
func (c *lossyConn) afterReceive(err error) bool {
	if err == nil && !c.heard.Load() {
		c.heard.Store(true)
	}
	_, passing := passingErrno(err)
	if passing {
		time.Sleep(receivePause)
	}
	return !passing
}

// passingErrno reports whether err is the kernel's, and leaves the socket usable.
func passingErrno(err error) (syscall.Errno, bool) {
	if err == nil {
		return 0, false
	}
	errno, ok := errors.AsType[syscall.Errno](err)
	return errno, ok && errno != syscall.EBADF && errno != syscall.ENOTSOCK
}
