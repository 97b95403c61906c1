package core_test

import (
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/alknet-go/alknet/core"
)

// Many of the dials pass the check before the handshake, and find no room after it.
func TestABurstOfDialsFillsTheLimitAndTheRestHearWhy(t *testing.T) {
	forSchemes(t, schemesAndRPCEx, func(t *testing.T, url string) {
		const limit, dials = 4, 12
		s := newService(t, core.Config{Limits: core.Limits{MaxConnections: limit}})
		url = must(s.Listen(url)).URL()
		client := newService(t, core.Config{})
		var dialing sync.WaitGroup
		admitted := make(chan *core.Peer, dials)
		for range dials {
			dialing.Go(func() {
				p, err := client.Connect(t.Context(), url, core.WithoutReconnect())
				if err == nil {
					admitted <- p
				} else if core.CodeOf(err) != core.CodeUnavailable || !strings.Contains(err.Error(), "limit of connections") {
					t.Error(err)
				}
			})
		}
		dialing.Wait()
		equal(t, len(admitted), limit)
		for range limit {
			works(t, <-admitted)
		}
	})
}

func TestAPlainPeerAboveTheLimitHearsWhy(t *testing.T) {
	forSchemes(t, []string{"tls", "unix"}, func(t *testing.T, url string) {
		s := newService(t, core.Config{Limits: core.Limits{MaxConnections: 1}})
		listener := must(s.Listen(url))
		newService(t, core.Config{}).connect(t, listener.URL())

		refused := dialSocket(t, listener.URL())
		check(t, refused.write(requestFrame("a", "/t/echo", "1")))
		answer := must(refused.tryRead())
		equal(t, []string{answer.ID, string(answer.Payload["code"]), string(answer.Payload["retryable"])}, []string{"a", `"UNAVAILABLE"`, "true"})
		equal(t, errorOf(refused.tryRead()), io.EOF)
		equal(t, s.echoed.Load(), 0)

		silent := dialSocket(t, listener.URL())
		listener.Close()
		expectDropped(t, silent.conn)
	})
}
