package core_test

import (
	"context"
	"iter"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

func TestLargeCastsInBothDirections(t *testing.T) {
	forSchemes(t, []string{"unix"}, func(t *testing.T, url string) {
		a, b := newService(t, core.Config{}), newService(t, core.Config{})
		dialed := b.connect(t, must(a.Listen(url)).URL())
		large := toJSON(strings.Repeat("x", 6<<20))
		var casters sync.WaitGroup
		for _, p := range []*core.Peer{dialed, receive(t, a.peers)} {
			casters.Go(func() {
				for range 3 {
					if err := p.Cast(t.Context(), "t/echo", large); err != nil {
						t.Error(err)
					}
				}
			})
		}
		casters.Wait()
		eventually(t, "every cast has run", func() bool { return a.echoed.Load() == 3 && b.echoed.Load() == 3 })
	})
}

func TestCastsWithinTheirCreditRunWhateverOtherConnectionsDo(t *testing.T) {
	s := newService(t, core.Config{Limits: core.Limits{MaxInFlight: 8}})
	for range 3 {
		p := s.dial(t)
		for range 4 {
			check(t, p.Cast(t.Context(), "t/hang", nil))
			receive(t, s.hanging)
		}
	}
}

func TestCastsOfEndedConnectionsAreBounded(t *testing.T) {
	s := newService(t, core.Config{Limits: core.Limits{MaxInFlight: 2}})
	for range 2 {
		p := s.dial(t)
		check(t, p.Cast(t.Context(), "t/hang", nil))
		receive(t, s.hanging)
		check(t, p.Close())
	}
	eventually(t, "both have gone", func() bool { return len(s.Peers()) == 0 })
	check(t, s.dial(t).Cast(t.Context(), "t/hang", nil))
	eventually(t, "the third is refused", func() bool { return strings.Contains(s.log.String(), "casts from ended connections") })
}

func TestLocalCastsFailAboveTheLimit(t *testing.T) {
	s := newService(t, core.Config{Limits: core.Limits{MaxInFlight: 2}})
	for range 2 {
		check(t, s.Local().Cast(t.Context(), "t/hang", nil))
	}
	failsWith(t, s.Local().Cast(t.Context(), "t/hang", nil), core.CodeOverCapacity)
}

func TestNoCastRunsForEver(t *testing.T) {
	s := newService(t, core.Config{Limits: core.Limits{CallTimeout: 200 * time.Millisecond}})
	check(t, core.HandlePub(s.Node, core.Operation{Name: "t/sum"}, func(context.Context, raw, iter.Seq2[int, error]) (int, error) {
		t.Error("the handler ran")
		return 0, nil
	}))
	stream := dialRaw(t, s.listen(t), "alknet/call").open()
	stream.send("call.requested", "a", `{"operationId":"/t/sum","cast":true,"publish":true}`)
	stream.send("call.requested", "b", `{"operationId":"/t/hang","cast":true,"timeout_ms":86400000}`)
	failsWith(t, receive(t, s.stopped), core.CodeTimeout)
	eventually(t, "the refusal is logged", func() bool { return strings.Contains(s.log.String(), "a cast has no input stream") })
}

func TestCastsThatAreRefusedWhileDecodedReturnTheirCredit(t *testing.T) {
	for name, input := range map[string]raw{
		"too deep":  raw(strings.Repeat("[", 40) + strings.Repeat("]", 40)),
		"too large": toJSON(strings.Repeat("x", 3<<19)),
	} {
		t.Run(name, func(t *testing.T) {
			s := newService(t, core.Config{Limits: core.Limits{MaxDepth: 16, MaxInFlight: 4, MaxConnectionBytes: 1 << 20}})
			p := s.dial(t)
			for range 5 {
				check(t, p.Cast(t.Context(), "t/echo", input, core.WithMeta(raw(`{"cast":false}`))))
			}
			check(t, p.Cast(t.Context(), "t/echo", 1))
			check(t, s.Drain(t.Context()))
			equal(t, []any{s.echoed.Load(), strings.Count(s.log.String(), "cast failed")}, []any{int64(1), 5})
		})
	}
}

func TestCastCreditReturnsWhileTheBudgetIsFull(t *testing.T) {
	s := newService(t, core.Config{Limits: core.Limits{MaxInFlight: 2000, MaxConnectionBytes: 1 << 20}})
	p := s.dial(t)
	for full := false; !full; {
		select {
		case <-s.hanging:
		case err := <-hang(t.Context(), p):
			failsWith(t, err, core.CodeOverCapacity)
			full = true
		}
	}
	for range 1001 {
		check(t, p.Cast(t.Context(), "t/echo", 1))
	}
}

func TestCastsGoOnAfterTheirStreamIsReset(t *testing.T) {
	server, p := rawServer(t, newService(t, core.Config{}), `{"extensions":["credit","shared-streams","casts"],"cast_window":1}`)
	check(t, p.Cast(t.Context(), "a/lost", nil))
	held := must(core.Start(p, core.ShapeCast, "a/held", nil, nil))
	stream, _ := server.acceptRequest("/a/lost")
	stream.CancelWrite(0)
	server.acceptRequest("/a/held")
	check(t, errorOf(held.Receive()))
}
