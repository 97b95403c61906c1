package core_test

import (
	"context"
	"net"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

func TestClosingFailsWhatIsInFlight(t *testing.T) {
	for _, closed := range []string{"peer", "listener", "server"} {
		t.Run(closed, func(t *testing.T) {
			gone := make(chan *core.Peer, 1)
			s := newService(t, core.Config{OnDisconnect: func(p *core.Peer, _ *core.Error) { gone <- p }})
			client, listener := newService(t, core.Config{}), must(s.Listen(loopback))
			p := client.connect(t, listener.URL())
			equal(t, p.Extensions(), []string{"shared-streams", "credit", "input-streams", "casts", "pieces", "heartbeat", "drain"})
			outcome := hang(t.Context(), p)
			equal(t, receive(t, s.hanging).Peer().Fingerprint(), client.Fingerprint())

			check(t, map[string]func() error{"peer": p.Close, "listener": listener.Close, "server": s.Close}[closed]())
			equal(t, failsWith(t, receive(t, outcome), core.CodeInternal).Message, "connection closed")
			failsWith(t, receive(t, s.stopped), core.CodeInternal, "connection closed")
			failsWith(t, receive(t, gone).Err(), core.CodeInternal)
			receive(t, p.Done())
			failsWith(t, errorOf(core.Call[raw](t.Context(), p, "t/echo", 1)), core.CodeUnavailable)
		})
	}
}

func TestReplyJustBeforeCloseArrives(t *testing.T) {
	s := newService(t, core.Config{})
	large := `"` + strings.Repeat("x", 50_000) + `"`
	check(t, core.Handle(s.Node, core.Operation{Name: "t/quit"}, func(ctx context.Context, _ any) (any, error) {
		_ = core.RequestFrom(ctx).Respond(raw(large))
		return nil, s.Close()
	}))
	got, err := core.Call[raw](t.Context(), s.dial(t), "t/quit", nil)
	check(t, err)
	equal(t, string(got), large)
}

func TestClosedNode(t *testing.T) {
	s := newService(t, core.Config{})
	url := newService(t, core.Config{}).listen(t)
	s.Close()
	failsWith(t, errorOf(s.Listen(loopback)), core.CodeUnavailable, "closed")
	failsWith(t, errorOf(s.Connect(t.Context(), url)), core.CodeUnavailable, "closed")
	failsWith(t, errorOf(core.Call[raw](t.Context(), s.Local(), "t/echo", 1)), core.CodeUnavailable)
}

// A relay carries one client's datagrams to a server, if pass lets them.
type relay struct {
	url    string
	server atomic.Pointer[net.UDPAddr]
}

func newRelay(t *testing.T, serverURL string, pass func(size int) bool) *relay {
	t.Helper()
	parsed := must(url.Parse(serverURL))
	socket := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	r := &relay{url: strings.Replace(serverURL, parsed.Host, socket.LocalAddr().String(), 1)}
	r.server.Store(must(net.ResolveUDPAddr("udp", parsed.Host)))
	var running sync.WaitGroup
	running.Go(func() {
		var client *net.UDPAddr
		for buffer := make([]byte, 2048); ; {
			size, from, err := socket.ReadFromUDP(buffer)
			if err != nil {
				return
			}
			to := r.server.Load()
			if from.Port == to.Port {
				to = client
			} else {
				client = from
			}
			if pass(size) {
				_, _ = socket.WriteToUDP(buffer[:size], to)
			}
		}
	})
	t.Cleanup(func() {
		_ = socket.Close()
		running.Wait()
	})
	return r
}

func TestPathThatDropsLargeDatagrams(t *testing.T) {
	r := newRelay(t, newService(t, core.Config{}).listen(t), func(size int) bool { return size <= 1232 })
	got, err := core.Call[string](t.Context(), newService(t, core.Config{}).connect(t, r.url), "t/pad", 10_000_000)
	check(t, err)
	equal(t, len(got), 10_000_000)
}

func TestSilentHandlerOutlivesTheIdleTimeoutAndADeadPeerDoesNot(t *testing.T) {
	t.Parallel()
	config := core.Config{Limits: core.Limits{IdleTimeout: time.Second}}
	s := newService(t, config)
	var cut atomic.Bool
	r := newRelay(t, s.listen(t), func(int) bool { return !cut.Load() })
	p := newService(t, config).connect(t, r.url)
	failsWith(t, receive(t, hang(t.Context(), p, core.WithTimeout(2500*time.Millisecond))), core.CodeTimeout)
	receive(t, s.hanging)

	outcome := hang(t.Context(), p, core.WithTimeout(time.Hour))
	receive(t, s.hanging)
	cut.Store(true)
	failsWith(t, receive(t, outcome), core.CodeInternal, "connection closed")
}

func TestRestartedServerResetsItsOldConnections(t *testing.T) {
	config := core.Config{IdentityFile: filepath.Join(t.TempDir(), "id.pem"), Limits: core.Limits{IdleTimeout: time.Hour}}
	old := newService(t, config)
	url := old.listen(t)
	var cut atomic.Bool
	r := newRelay(t, url, func(int) bool { return !cut.Load() })
	client := newService(t, core.Config{Limits: config.Limits})
	p := client.connect(t, r.url)

	cut.Store(true) // The client does not hear the close, as if the server were killed.
	old.Close()
	check(t, errorOf(newService(t, config).Listen(url)))
	cut.Store(false)
	failsWith(t, receive(t, hang(t.Context(), p, core.WithTimeout(time.Hour))), core.CodeInternal, "connection closed")
}

func TestNobodyListening(t *testing.T) {
	t.Parallel()
	silent := must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer func() { _ = silent.Close() }()
	address := silent.LocalAddr().String()
	err := errorOf(newService(t, core.Config{}).Connect(t.Context(), "quic://"+address))
	equal(t, failsWith(t, err, core.CodeUnavailable, address, "nothing listens").Retryable, true)
}

func TestLocalhostReachesEitherFamily(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "[::1]"} {
		listener, err := newService(t, core.Config{}).Listen("quic://" + host + ":0")
		check(t, err)
		works(t, newService(t, core.Config{}).connect(t, strings.Replace(listener.URL(), host, "localhost", 1)))
	}
}
