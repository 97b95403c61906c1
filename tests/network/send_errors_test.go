//go:build linux

package network

import (
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

// survives makes calls in both directions during a fault, which must hold them up and no more.
func survives(t *testing.T, p pair, begin, end func()) {
	t.Helper()
	begin()
	outcomes := make(chan error, 2)
	go func() { outcomes <- call(t, p.toListener, 100_000, 10) }()
	go func() { outcomes <- call(t, p.toDialer, 100_000, 10) }()
	select {
	case err := <-outcomes:
		t.Fatalf("a call ended during the fault: %v", err)
	case <-time.After(500 * time.Millisecond):
	}
	end()
	check(t, <-outcomes)
	check(t, <-outcomes)
}

func TestSendErrorsAreLoss(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		isolated(t, f.name+" without a route", func(t *testing.T) {
			route := "local " + strings.Trim(f.host, "[]") + " dev lo table local"
			survives(t, connect(t, f.host, f.host), func() { run(t, "ip route del "+route) }, func() { run(t, "ip route add "+route) })
		})
		for name, bind := range map[string]string{"its address": f.host, "a wildcard's address": "[::]"} {
			isolated(t, f.name+" without "+name, func(t *testing.T) {
				survives(t, connect(t, bind, f.host), func() { run(t, f.remove) }, func() { run(t, f.add) })
			})
		}
		for side, port := range map[string]string{"dialer": "dport", "listener": "sport"} {
			isolated(t, f.name+" with a firewall at the "+side, func(t *testing.T) {
				p := connect(t, f.host, f.host)
				survives(t, p,
					func() { firewall(t, "add rule inet test leaving udp %s %s drop", port, p.port) },
					func() { firewall(t, "flush chain inet test leaving") })
			})
		}
	}
}

func TestADialSaysWhyItCannotSend(t *testing.T) {
	t.Parallel()
	for want, url := range map[string]string{
		"network is unreachable":  "quic://192.0.2.2:4433",
		"operation not permitted": "quic://192.0.2.1:4433",
	} {
		isolated(t, want, func(t *testing.T) {
			firewall(t, "add rule inet test leaving udp dport 4433 drop")
			if _, err := newNode(t, core.Config{}).Connect(t.Context(), url); err == nil || !strings.Contains(err.Error(), want) {
				t.Fatalf("got %v", err)
			}
		})
	}
}
