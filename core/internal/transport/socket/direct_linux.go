package socket

import (
	"io"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/alknet-go/alknet/core/internal/transport"
)

// A directConn reads and writes with [transport.Transfer].
type directConn struct {
	net.Conn
	raw syscall.RawConn // nil if the connection is no socket

	// One goroutine at a time uses each.
	reading, writing transfer
}

// A transfer is one system call's arguments and results. A closure for each would be allocated.
type transfer struct {
	data  []byte
	size  int
	errno syscall.Errno
	run   func(fd uintptr) bool
}

func newDirectConn(conn net.Conn) *directConn {
	c := &directConn{Conn: conn}
	if socket, ok := conn.(syscall.Conn); ok {
		c.raw, _ = socket.SyscallConn()
	}
	c.reading.run = func(fd uintptr) bool {
		t := &c.reading
		t.size, t.errno = transport.Transfer(unix.SYS_RECVMSG, fd, &unix.Msghdr{}, t.data)
		return t.errno != unix.EAGAIN
	}
	c.writing.run = func(fd uintptr) bool {
		t := &c.writing
		t.size, t.errno = transport.Transfer(unix.SYS_SENDMSG, fd, &unix.Msghdr{}, t.data)
		return true
	}
	return c
}

func (c *directConn) Read(p []byte) (int, error) {
	if c.raw == nil || len(p) == 0 {
		return c.Conn.Read(p)
	}
	t := &c.reading
	t.data = p
	err := c.raw.Read(t.run)
	switch t.data = nil; {
	case err != nil:
		return 0, err
	case t.errno != 0:
		return 0, &net.OpError{Op: "read", Net: c.LocalAddr().Network(), Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: os.NewSyscallError("read", t.errno)}
	case t.size == 0:
		return 0, io.EOF
	}
	return t.size, nil
}

// tryWrite returns how much the kernel has taken at once. A failure shows at the next write.
func (c *directConn) tryWrite(p []byte) int {
	if c.raw == nil {
		return 0
	}
	t := &c.writing
	t.data = p
	err := c.raw.Write(t.run)
	if t.data = nil; err != nil || t.errno != 0 {
		return 0
	}
	return t.size
}

// Write leaves all but plain success to package net, which knows how to wait for room and how to report an error.
func (c *directConn) Write(p []byte) (int, error) {
	taken := c.tryWrite(p)
	if taken == len(p) {
		return taken, nil
	}
	rest, err := c.Conn.Write(p[taken:])
	return taken + rest, err
}
