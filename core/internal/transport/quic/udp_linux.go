package quic

import (
	"encoding/binary"
	"errors"
	"net"
	"os"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/core/internal/transport"
)

// udpConn makes quic-go's two hot system calls cheaper: it makes them with [transport.Transfer],
// and has the kernel hand over a burst of datagrams in one piece (UDP_GRO).
type udpConn struct {
	*net.UDPConn
	raw  syscall.RawConn
	ipv6 bool

	// Only the goroutine in ReadBatch uses the rest.
	receive     func(fd uintptr) bool
	errno       syscall.Errno
	burst       *[maxBurst]byte // held only while unread has data
	unread      []byte
	segment     int
	control     []byte
	controlRoom [128]byte
	name        unix.RawSockaddrInet6
	lastName    unix.RawSockaddrInet6
	from        *net.UDPAddr // lastName, converted
}

const maxBurst = 64 << 10

var bursts = sync.Pool{New: func() any { return new([maxBurst]byte) }}

func newUDPConn(conn *net.UDPConn) (*udpConn, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	c := &udpConn{UDPConn: conn, raw: raw}
	c.receive = c.tryReceive
	return c, raw.Control(func(fd uintptr) {
		family, _ := unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_DOMAIN)
		c.ipv6 = family == unix.AF_INET6
		// Before Linux 5.0 this fails, and each burst is one datagram.
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, 1)
	})
}

// ReadBatch is what quic-go reads with, if its connection has it.
func (c *udpConn) ReadBatch(messages []ipv4.Message, _ int) (int, error) {
	if c.burst == nil {
		if err := c.raw.Read(c.receive); err != nil {
			return 0, err
		}
		if c.errno != 0 {
			return 0, &net.OpError{Op: "read", Net: "udp", Err: os.NewSyscallError("recvmsg", c.errno)}
		}
	}
	n := 0
	for ; n < len(messages) && c.burst != nil; n++ {
		m, size := &messages[n], min(c.segment, len(c.unread))
		m.N, m.NN, m.Addr = copy(m.Buffers[0], c.unread[:size]), copy(m.OOB, c.control), c.from
		if c.unread = c.unread[size:]; len(c.unread) == 0 {
			bursts.Put(c.burst)
			c.burst, c.unread = nil, nil
		}
	}
	return n, nil
}

// tryReceive reports false if there is nothing to read yet.
func (c *udpConn) tryReceive(fd uintptr) bool {
	burst, _ := bursts.Get().(*[maxBurst]byte)
	var size, controlSize int
	size, controlSize, c.errno = transfer(unix.SYS_RECVMSG, fd, &c.name, burst[:], c.controlRoom[:])
	if c.errno != 0 {
		bursts.Put(burst)
		return c.errno != unix.EAGAIN
	}
	c.burst, c.unread, c.control = burst, burst[:size], c.controlRoom[:controlSize]
	c.segment = segmentSize(c.control, size)
	if c.from == nil || c.name != c.lastName {
		c.lastName, c.from = c.name, addressOf(&c.name)
	}
	return true
}

func segmentSize(control []byte, whole int) int {
	if size := udpControl(control, unix.UDP_GRO); len(size) >= 4 {
		return max(1, int(binary.NativeEndian.Uint32(size)))
	}
	return whole
}

// cannotSegment reports whether a send failed because its route has no segmentation offload.
func cannotSegment(err error, control []byte) bool {
	return errors.Is(err, unix.EIO) && udpControl(control, unix.UDP_SEGMENT) != nil
}

// udpControl returns the data of UDP's control message of a kind, or nil.
func udpControl(control []byte, kind int32) []byte {
	for len(control) >= unix.CmsgLen(0) {
		header, data, rest, err := unix.ParseOneSocketControlMessage(control)
		if err != nil {
			break
		}
		if header.Level == unix.IPPROTO_UDP && header.Type == kind {
			return data
		}
		control = rest
	}
	return nil
}

// WriteMsgUDP leaves all but plain success to package net, which knows how to
// wait for room and how to report an error.
func (c *udpConn) WriteMsgUDP(data, control []byte, to *net.UDPAddr) (int, int, error) {
	if name, ok := c.nameOf(to); ok {
		errno := unix.EAGAIN
		err := c.raw.Control(func(fd uintptr) { _, _, errno = transfer(unix.SYS_SENDMSG, fd, &name, data, control) })
		if err == nil && errno == 0 {
			return len(data), len(control), nil
		}
	}
	return c.UDPConn.WriteMsgUDP(data, control, to)
}

// transfer is sendmsg or recvmsg.
//
//nolint:gosec // A system call takes its structures by address.
func transfer(call, fd uintptr, name *unix.RawSockaddrInet6, data, control []byte) (int, int, syscall.Errno) {
	header := unix.Msghdr{Name: (*byte)(unsafe.Pointer(name)), Namelen: unix.SizeofSockaddrInet6, Control: unsafe.SliceData(control)}
	header.SetControllen(len(control))
	size, errno := transport.Transfer(call, fd, &header, data)
	return size, int(header.Controllen), errno
}

// An IPv4 address is kept in the larger struct too. Both begin with the family
// and the port, and its four bytes are where IPv6 has Flowinfo.

func (c *udpConn) nameOf(address *net.UDPAddr) (name unix.RawSockaddrInet6, ok bool) {
	name.Port = swapOrder(address.AddrPort().Port())
	if ip := address.IP.To16(); c.ipv6 && ip != nil {
		name.Family, name.Addr = unix.AF_INET6, [16]byte(ip)
	} else if ip := address.IP.To4(); ip != nil {
		name.Family, name.Flowinfo = unix.AF_INET, binary.NativeEndian.Uint32(ip)
	}
	return name, name.Family != 0 && address.Zone == ""
}

func addressOf(name *unix.RawSockaddrInet6) *net.UDPAddr {
	address := &net.UDPAddr{Port: int(swapOrder(name.Port))}
	if name.Family == unix.AF_INET {
		address.IP = binary.NativeEndian.AppendUint32(nil, name.Flowinfo)
		return address
	}
	address.IP = append(address.IP, name.Addr[:]...)
	if name.Scope_id != 0 {
		address.Zone = strconv.FormatUint(uint64(name.Scope_id), 10)
	}
	return address
}

// swapOrder converts a port between the host's byte order and the network's.
func swapOrder(port uint16) uint16 {
	var bytes [2]byte
	binary.BigEndian.PutUint16(bytes[:], port)
	return binary.NativeEndian.Uint16(bytes[:])
}
