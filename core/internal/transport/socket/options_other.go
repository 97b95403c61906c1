//go:build !linux

package socket

import (
	"net"
	"time"
)

func limitUnsent(*net.TCPConn) {}

func limitBackoff(*net.TCPConn, time.Duration) {}

func deliveryOf(*net.TCPConn) delivery { return delivery{} }

func makePrivate(uintptr) error { return nil }
