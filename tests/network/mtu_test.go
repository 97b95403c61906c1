//go:build linux

package network

import (
	"context"
	"fmt"
	"sync"
	"testing"
	"time"
)

// growPackets makes calls until both sides send packets above 1,400 bytes.
func growPackets(t *testing.T, p pair) {
	t.Helper()
	for _, port := range []string{"dport", "sport"} {
		awaitPackets(t, p, port, 1440)
	}
}

// awaitPackets makes large calls until many packets of at least a size, and so not only probes, go one way.
func awaitPackets(t *testing.T, p pair, port string, size int) {
	t.Helper()
	firewall(t, "add chain inet test sizes { type filter hook input priority 1 ; }")
	firewall(t, "add rule inet test sizes udp %s %s meta length %d-1500 quota over 100 kbytes counter", port, p.port, size)
	eventually(t, fmt.Sprintf("packets of %d bytes pass", size), func() bool {
		check(t, call(t, p.toListener, 200_000, 200_000))
		return counted(t, "sizes")
	})
	firewall(t, "delete chain inet test sizes")
}

// Each lowers the MTU to a size.
var falls = map[string]func(t *testing.T, p pair, mtu int){
	"of the link": func(t *testing.T, _ pair, mtu int) { run(t, fmt.Sprint("ip link set lo mtu ", mtu)) },
	"silently": func(t *testing.T, _ pair, mtu int) {
		firewall(t, "add rule inet test arriving meta length gt %d drop", mtu)
	},
	"silently towards the listener": func(t *testing.T, p pair, mtu int) {
		firewall(t, "add rule inet test arriving udp dport %s meta length gt %d drop", p.port, mtu)
	},
	"silently towards the dialer": func(t *testing.T, p pair, mtu int) {
		firewall(t, "add rule inet test arriving udp sport %s meta length gt %d drop", p.port, mtu)
	},
}

func TestFallingMTUFailsNoCall(t *testing.T) {
	t.Parallel()
	for _, f := range families {
		for name, fall := range falls {
			isolated(t, f.name+" "+name, func(t *testing.T) {
				p := connect(t, f.host, f.host)
				growPackets(t, p)

				fall(t, p, 1380)
				check(t, call(t, p.toListener, 200_000, 10))
				check(t, call(t, p.toListener, 10, 200_000))
				awaitPackets(t, p, "dport", 1340)
				awaitPackets(t, p, "sport", 1340)

				// Again, and now with both sides stuck at once.
				fall(t, p, 1280)
				outcome := make(chan error, 1)
				go func() { outcome <- call(t, p.toDialer, 2_000_000, 10) }()
				check(t, call(t, p.toListener, 2_000_000, 10))
				check(t, <-outcome)
			})
		}
	}
}

// A single full packet fills no window, and small calls keep acknowledgements coming.
func TestFallingMTUWithOneLargePacket(t *testing.T) {
	t.Parallel()
	for _, pause := range []time.Duration{time.Millisecond, 100 * time.Millisecond, 400 * time.Millisecond, time.Hour} {
		isolated(t, fmt.Sprint("small calls every ", pause), func(t *testing.T) {
			p := connect(t, families[0].host, families[0].host)
			growPackets(t, p)
			falls["silently"](t, p, 1300)

			var small sync.WaitGroup
			defer small.Wait()
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			small.Go(func() {
				for ticks := time.Tick(pause); ; {
					select {
					case <-ctx.Done():
						return
					case <-ticks:
						small.Go(func() {
							if err := call(t, p.toDialer, 1, 1); err != nil {
								t.Error(err)
							}
						})
					}
				}
			})
			check(t, call(t, p.toListener, 1300, 10))
			check(t, call(t, p.toListener, 10, 1300))
		})
	}
}
