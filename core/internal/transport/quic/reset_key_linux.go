package quic

import (
	"errors"
	"net"
	"os"
	"syscall"
)

// networkStack names this boot of the kernel and our network namespace. A
// namespace's number is used again only once that namespace has no sockets.
func networkStack() (string, error) {
	boot, bootErr := os.ReadFile("/proc/sys/kernel/random/boot_id")
	namespace, err := os.Readlink("/proc/thread-self/ns/net")
	return string(boot) + namespace, errors.Join(bootErr, err)
}

// claim takes a name in the network namespace, until release or the end of the
// process. If another has the name, it returns neither that nor an error.
func claim(name string) (release func(), err error) {
	holder, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: "@" + name})
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	_ = holder.CloseRead() // Nobody can send to it now.
	return func() { _ = holder.Close() }, nil
}
