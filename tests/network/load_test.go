//go:build linux

package network

import (
	"context"
	"crypto/tls"
	"net"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/alknet-go/alknet/core"
)

func TestLoadOfSimultaneousDials(t *testing.T) {
	for _, scheme := range []string{"quic", "tls", "unix", "ws", "wss", "rpcex+ws"} {
		isolated(t, scheme, func(t *testing.T) {
			limit, dials := 1100, 1400 // Both are above the bound on handshakes.
			if scheme == "quic" {
				limit, dials = 600, 800 // A process has only so many QUIC handshakes at once.
			}
			address := scheme + "://127.0.0.1:0"
			if scheme == "unix" {
				t.Chdir(t.TempDir())
				address = "unix:///proc/self/cwd/socket" // A socket's path must be short.
				check(t, os.WriteFile("/proc/sys/net/core/somaxconn", []byte("128"), 0))
			}
			address, _ = startServer(t, address, "", limit)
			client := newNode(t, core.Config{})
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()

			var dialing sync.WaitGroup
			var admitted atomic.Int32
			for range dials {
				dialing.Go(func() {
					if _, err := client.Connect(ctx, address, core.WithoutReconnect()); err == nil {
						admitted.Add(1)
					} else if !strings.Contains(err.Error(), "limit of connections") {
						t.Error(err)
					}
				})
			}
			if dialing.Wait(); int(admitted.Load()) != limit {
				t.Fatalf("%d got in", admitted.Load())
			}
		})
	}
}

// A deafConn receives nothing, or only Retry packets, so that no handshake on it finishes.
type deafConn struct {
	net.PacketConn
	hearsRetry bool
}

func (c deafConn) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		const retry = 0xf0
		if n, from, err := c.PacketConn.ReadFrom(p); err != nil || c.hearsRetry && p[0]&retry == retry {
			return n, from, err
		}
	}
}

func TestLoadOfUnfinishedQUICHandshakes(t *testing.T) {
	const handshakes = 5000 // Without a bound they take over 300 MB.
	for name, c := range map[string]struct {
		hearsRetry bool
		most       int
	}{"unvalidated": {false, 40 << 20}, "validated": {true, 130 << 20}} {
		isolated(t, name, func(t *testing.T) {
			address, _ := startServer(t, "quic://127.0.0.1:4433", "", 0)
			client := newNode(t, core.Config{})
			observer, err := client.Connect(t.Context(), address)
			check(t, err)
			before, peak := memory(t, observer), 0

			udp, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
			check(t, err)
			deaf := &quic.Transport{Conn: deafConn{udp, c.hearsRetry}}
			defer func() { _, _ = deaf.Close(), udp.Close() }()
			config := &tls.Config{ServerName: "localhost", NextProtos: []string{"alknet/call"}}
			for i := 1; i <= handshakes; i++ {
				go func() {
					ctx, cancel := context.WithTimeout(t.Context(), time.Second)
					defer cancel()
					_, _ = deaf.Dial(ctx, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 4433}, config, nil)
				}()
				if i%250 == 0 { // This also paces them, so that few are lost on the way.
					peak = max(peak, memory(t, observer)-before)
				}
				if i%2500 == 0 {
					_, err = client.Connect(t.Context(), address)
					check(t, err)
				}
			}
			if t.Logf("%d MiB", peak>>20); peak > c.most || peak < c.most/10 {
				t.Fatalf("the handshakes took %d MiB", peak>>20)
			}
		})
	}
}

func TestLoadOfSilentSockets(t *testing.T) {
	for _, scheme := range []string{"tls", "wss"} {
		isolated(t, scheme, func(t *testing.T) {
			address, _ := startServer(t, scheme+"://127.0.0.1:0", "", 0)
			parsed, err := url.Parse(address)
			check(t, err)
			for range 1200 {
				silent, err := net.Dial("tcp", parsed.Host)
				check(t, err)
				t.Cleanup(func() { _ = silent.Close() })
			}
			_, err = newNode(t, core.Config{}).Connect(t.Context(), address)
			check(t, err)
		})
	}
}
