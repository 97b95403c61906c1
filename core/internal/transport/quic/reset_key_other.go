//go:build !linux

package quic

import (
	"net"
	"slices"
	"strings"
)

// networkStack names the machine by its hardware addresses.
func networkStack() (string, error) {
	interfaces, err := net.Interfaces()
	var addresses []string
	for _, each := range interfaces {
		// Those that are locally administered change, or repeat on other machines.
		if a := each.HardwareAddr; len(a) > 0 && a[0]&2 == 0 {
			addresses = append(addresses, a.String())
		}
	}
	slices.Sort(addresses)
	return strings.Join(addresses, " "), err
}

// claim always succeeds: only Linux spreads a port's datagrams over several sockets.
func claim(string) (release func(), err error) { return func() {}, nil }
