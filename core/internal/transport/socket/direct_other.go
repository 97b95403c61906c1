//go:build !linux

package socket

import "net"

type directConn struct{ net.Conn }

func newDirectConn(conn net.Conn) *directConn { return &directConn{conn} }

// tryWrite leaves all of it to a write that may block.
func (*directConn) tryWrite([]byte) int { return 0 }
