package quic

import (
	"errors"
	"net"
	"os"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

func loopbackSocket(t *testing.T) (*lossyConn, *net.UDPAddr) {
	t.Helper()
	s, err := openSocket("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}, udpBuffer)
	check(t, err)
	t.Cleanup(func() { _ = s.udp.Close() })
	check(t, s.udp.SetDeadline(time.Now().Add(30*time.Second)))
	return s.udp, s.udp.LocalAddr().(*net.UDPAddr)
}

func TestWhichSendErrorsAreLoss(t *testing.T) {
	for errno, failsDial := range map[unix.Errno]bool{
		unix.ENOBUFS: false, unix.ENOMEM: false, unix.EPERM: false,
		unix.ENETUNREACH: true, unix.EHOSTUNREACH: true, unix.EADDRNOTAVAIL: true, unix.EINVAL: true,
	} {
		var c lossyConn
		c.dialing.Store(true)
		err := &net.OpError{Op: "write", Err: os.NewSyscallError("sendmsg", errno)}
		if first, later := c.afterSend(err), c.afterSend(err); (first != nil) != failsDial || later != nil {
			t.Errorf("%v: the first datagram gave %v, and a later one %v", errno, first, later)
		}
	}

	c, address := loopbackSocket(t)
	_, _, err := c.WriteMsgUDP(make([]byte, 1<<16), nil, address)
	if errno := unix.Errno(c.lastErrno.Load()); err != nil || errno != unix.EMSGSIZE {
		t.Errorf("a datagram that is too large gave %v, and left %v", err, errno)
	}
	check(t, c.Close())
	if _, _, err := c.WriteMsgUDP([]byte("x"), nil, address); !errors.Is(err, net.ErrClosed) {
		t.Errorf("a closed socket gave %v", err)
	}
}

func TestReceivingGoesOnAfterAnError(t *testing.T) {
	c, address := loopbackSocket(t)
	other, otherAddress := loopbackSocket(t)

	// With IP_RECVERR, the ICMP answer from a closed port fails the next receive.
	check(t, c.raw.Control(func(fd uintptr) { check(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVERR, 1)) }))
	_, _, err := other.WriteMsgUDP([]byte("kept"), nil, address)
	check(t, errors.Join(err, other.Close()))
	_, _, err = c.WriteMsgUDP([]byte("bounced"), nil, otherAddress)
	check(t, err)
	check(t, c.raw.Control(func(fd uintptr) {
		for ready := []unix.PollFd{{Fd: int32(fd)}}; ready[0].Revents&unix.POLLERR == 0; {
			if n, _ := unix.Poll(ready, 30_000); n == 0 {
				t.Fatal("the socket has no error")
			}
		}
	}))

	m := []ipv4.Message{{Buffers: [][]byte{make([]byte, 100)}}}
	if _, err := c.ReadBatch(m, 0); err != nil || string(m[0].Buffers[0][:m[0].N]) != "kept" {
		t.Fatalf("got %q, %v", m[0].Buffers[0][:m[0].N], err)
	}
}
