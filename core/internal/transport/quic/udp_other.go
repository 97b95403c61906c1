//go:build !linux

package quic

import (
	"net"

	"golang.org/x/net/ipv4"
)

// udpConn has no faster path on this system.
type udpConn struct {
	*net.UDPConn
	batches *ipv4.PacketConn
}

func newUDPConn(conn *net.UDPConn) (*udpConn, error) {
	return &udpConn{conn, ipv4.NewPacketConn(conn)}, nil
}

func (c *udpConn) ReadBatch(messages []ipv4.Message, flags int) (int, error) {
	return c.batches.ReadBatch(messages, flags)
}

func cannotSegment(error, []byte) bool { return false }
