package abi

// #include "bridge.h"
import "C"

import (
	"syscall"
	_ "unsafe" // For go:linkname.
)

// Package net, as capi/overlay extends it, calls these two. They keep fork.c's
// set of sockets exact at the moment of any fork.

//go:linkname openSocket
func openSocket(open func() (int, error)) (int, error) {
	C.bridge_hold_off_fork()
	defer C.bridge_allow_fork()
	fd, err := open()
	if err == nil {
		C.bridge_mark_socket(C.int(fd), true)
	}
	return fd, err
}

//go:linkname closeDescriptor
func closeDescriptor(fd int) error {
	C.bridge_hold_off_fork()
	defer C.bridge_allow_fork()
	C.bridge_mark_socket(C.int(fd), false)
	return syscall.Close(fd)
}
