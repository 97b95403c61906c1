package socket

import (
	"net"

	"golang.org/x/sys/unix"
)

func limitUnsent(conn *net.TCPConn) {
	const most = 256 << 10
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, most)
		})
	}
}

// makePrivate sets the mode that bind gives a socket's file, which is then never open to others.
func makePrivate(fd uintptr) error { return unix.Fchmod(int(fd), socketMode) }
