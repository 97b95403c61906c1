// Every socket is opened and closed through capi/abi, so that a forked child can close them all.

package net

import (
	"internal/poll"
	"syscall"
	_ "unsafe" // For go:linkname.
)

//go:linkname abiOpenSocket github.com/alknet-go/alknet/capi/abi.openSocket
func abiOpenSocket(open func() (int, error)) (int, error)

//go:linkname abiCloseDescriptor github.com/alknet-go/alknet/capi/abi.closeDescriptor
func abiCloseDescriptor(fd int) error

func init() {
	socketFunc = func(family, kind, protocol int) (int, error) {
		return abiOpenSocket(func() (int, error) { return syscall.Socket(family, kind, protocol) })
	}
	poll.Accept4Func = func(listener, flags int) (fd int, peer syscall.Sockaddr, err error) {
		fd, err = abiOpenSocket(func() (fd int, err error) {
			fd, peer, err = syscall.Accept4(listener, flags)
			return fd, err
		})
		return fd, peer, err
	}
	poll.CloseFunc = abiCloseDescriptor
}
