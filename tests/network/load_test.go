//go:build linux

package network

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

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

// A deafConn gives up at the listener's first answer, unless that is a Retry and it follows those.
type deafConn struct {
	net.PacketConn
	followsRetry bool
	giveUp       func()
}

func (c deafConn) ReadFrom(p []byte) (int, net.Addr, error) {
	for {
		const retry = 0xf0
		if n, from, err := c.PacketConn.ReadFrom(p); err != nil || c.followsRetry && p[0]&retry == retry {
			return n, from, err
		}
		c.giveUp()
	}
}

// abandonHandshake begins one with port 4433, and leaves it without a word.
func abandonHandshake(t *testing.T, followsRetry bool) {
	udp, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Error(err)
		return
	}
	ctx, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	deaf := &quic.Transport{Conn: deafConn{udp, followsRetry, giveUp}}
	defer func() { _, _ = deaf.Close(), udp.Close() }()
	config := &tls.Config{ServerName: "localhost", NextProtos: []string{"alknet/call"}, CurvePreferences: []tls.CurveID{tls.X25519}}
	_, err = deaf.Dial(ctx, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 4433}, config, &quic.Config{HandshakeIdleTimeout: patience})
	if !errors.Is(err, context.Canceled) {
		t.Error("the listener did not answer:", err)
	}
}

func TestLoadOfUnfinishedQUICHandshakes(t *testing.T) {
	const rounds, perRound = 50, 100
	for name, c := range map[string]struct {
		followsRetry bool
		most         int
	}{"unvalidated": {false, 30 << 20}, "validated": {true, 100 << 20}} {
		isolated(t, name, func(t *testing.T) {
			t.Setenv("QUIC_GO_DISABLE_RECEIVE_BUFFER_WARNING", "true")
			address, _ := startServer(t, "quic://127.0.0.1:4433", "", 0)
			client := newNode(t, core.Config{})
			observer, err := client.Connect(t.Context(), address)
			check(t, err)
			before, peak := memory(t, observer), 0
			for round := range rounds {
				var dialing sync.WaitGroup
				for range perRound {
					dialing.Go(func() { abandonHandshake(t, c.followsRetry) })
				}
				honest, err := client.Connect(t.Context(), address)
				dialing.Wait()
				check(t, err)
				honest.Close()
				if round%5 == 4 {
					peak = max(peak, memory(t, observer)-before)
				}
			}
			if t.Logf("the handshakes took %d MiB", peak>>20); peak > c.most {
				t.Fail()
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
