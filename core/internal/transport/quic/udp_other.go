//go:build !linux

package quic

import "net"

// udpConn has no faster path on this system.
type udpConn struct {
	*net.UDPConn
}

func newUDPConn(conn *net.UDPConn) (*udpConn, error) { return &udpConn{conn}, nil }
