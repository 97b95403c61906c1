//go:build linux

package network

import (
	"net"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

// A replica listens on port 4433 in a namespace of its own.
type replica struct {
	url string
	// inside is a socket in that namespace, connected to the replica.
	inside  net.Conn
	answers atomic.Int32
}

func startReplica(t *testing.T, identityFile string) *replica {
	t.Helper()
	r, done := new(replica), make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread() // The thread ends with the goroutine, and its sockets stay where they were made.
		check(t, syscall.Unshare(syscall.CLONE_NEWNET))
		run(t, "ip link set lo up")
		listener, err := newNode(t, core.Config{IdentityFile: identityFile}).Listen("quic://0.0.0.0:4433")
		check(t, err)
		r.url = listener.URL()
		r.inside, err = net.DialUDP("udp4", nil, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 4433})
		check(t, err)
	}()
	if <-done; t.Failed() {
		t.FailNow()
	}
	return r
}

func TestReplicasCannotResetEachOthersConnections(t *testing.T) {
	t.Parallel()
	isolated(t, "behind a balancer", func(t *testing.T) {
		identity := filepath.Join(t.TempDir(), "id.pem")
		own, other := startReplica(t, identity), startReplica(t, identity)
		front, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 4433})
		check(t, err)
		var chosen atomic.Pointer[replica]
		var client atomic.Pointer[net.UDPAddr]
		chosen.Store(own)
		go func() {
			datagram := make([]byte, 1500)
			for n, from, err := front.ReadFromUDP(datagram); err == nil; n, from, err = front.ReadFromUDP(datagram) {
				client.Store(from)
				_, _ = chosen.Load().inside.Write(datagram[:n])
			}
		}()
		for _, r := range []*replica{own, other} {
			go func() {
				datagram := make([]byte, 1500)
				for n, err := r.inside.Read(datagram); err == nil; n, err = r.inside.Read(datagram) {
					_, _ = front.WriteToUDP(datagram[:n], client.Load())
					r.answers.Add(1)
				}
			}()
		}

		p, err := newNode(t, core.Config{}).Connect(t.Context(), own.url, core.WithoutReconnect())
		check(t, err)
		chosen.Store(other)
		outcome := make(chan error, 1)
		go func() { outcome <- call(t, p, 100, 100) }()
		eventually(t, "the other replica sends a reset", func() bool { return other.answers.Load() > 0 })
		chosen.Store(own)
		check(t, <-outcome)
	})
}

func TestAKilledServersSuccessorResetsItsConnections(t *testing.T) {
	t.Parallel()
	isolated(t, "in the same place", func(t *testing.T) {
		identity, reasons := filepath.Join(t.TempDir(), "id.pem"), make(chan *core.Error, 2)
		url, kill := startServer(t, "quic://0.0.0.0:4433", identity, 0)
		p, err := newNode(t, core.Config{OnDisconnect: func(_ *core.Peer, reason *core.Error) { reasons <- reason }}).Connect(t.Context(), url)
		check(t, err)
		memory(t, p)

		kill()
		startServer(t, "quic://0.0.0.0:4433", identity, 0)
		restarted := time.Now()
		if reason := <-reasons; !strings.Contains(reason.Message, "stateless reset") {
			t.Fatal(reason)
		}
		memory(t, p)
		t.Log("reached after", time.Since(restarted))
	})
}
