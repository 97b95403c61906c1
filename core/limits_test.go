package core_test

import (
	"encoding/json"
	"io"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core"
)

func TestTooLargeFailsThatCallAlone(t *testing.T) {
	s := newService(t, core.Config{Limits: core.Limits{MaxFrameBytes: 8 << 10}})
	p := s.dial(t)
	bystander := hang(t.Context(), p)
	request := receive(t, s.hanging)

	// The client has the default limit, and learnt ours by negotiation.
	equal(t, failsWith(t, errorOf(core.Call[raw](t.Context(), p, "t/echo", strings.Repeat("x", 9000))), core.CodeTooLarge).Remote, false)
	equal(t, failsWith(t, errorOf(core.Call[raw](t.Context(), p, "t/pad", 9000)), core.CodeTooLarge).Remote, true)
	failsWith(t, errorOf(collect(core.Subscribe[item](t.Context(), p, "t/count", counting{N: 2, Size: 9000}))), core.CodeTooLarge)

	check(t, request.Respond(nil))
	check(t, receive(t, bystander))
}

func TestTheDefaultFrameLimit(t *testing.T) {
	p := newService(t, core.Config{}).dial(t)
	failsWith(t, errorOf(core.Call[raw](t.Context(), p, "t/echo", raw(strings.Repeat("1", 64<<20)))), core.CodeTooLarge, "67108864")
	works(t, p)
}

func TestRequestsInFlightAreBoundedOnBothSides(t *testing.T) {
	few := core.Config{Limits: core.Limits{MaxInFlight: 1}}
	for _, remote := range []bool{true, false} {
		server, client := core.Config{}, few
		if remote {
			server, client = few, core.Config{}
		}
		s := newService(t, server)
		p := newService(t, client).connect(t, s.listen(t))
		first := hang(t.Context(), p)
		request := receive(t, s.hanging)
		err := failsWith(t, errorOf(core.Call[raw](t.Context(), p, "t/echo", 1)), core.CodeOverCapacity)
		equal(t, [2]bool{err.Retryable, err.Remote}, [2]bool{true, remote})
		check(t, request.Respond(nil))
		check(t, receive(t, first))
		works(t, p)
	}
}

func TestOneConnectionCannotUseUpTheNode(t *testing.T) {
	s := newService(t, core.Config{Limits: core.Limits{MaxNodeBytes: 1 << 20}})
	greedy, input := s.dial(t), raw(`"`+strings.Repeat("x", 10_000)+`"`)
	var last *core.Stream
	for range 200 {
		last = must(core.Start(greedy, core.ShapeCall, "t/hang", input, noWake{}))
		defer last.Abort()
	}
	failsWith(t, errorOf(next(t, last)), core.CodeOverCapacity, "memory budget")
	works(t, s.dial(t))
}

func TestConnectionLimit(t *testing.T) {
	s, client := newService(t, core.Config{Limits: core.Limits{MaxConnections: 1}}), newService(t, core.Config{})
	url := s.listen(t)
	first := client.connect(t, url)
	failsWith(t, errorOf(client.Connect(t.Context(), url)), core.CodeUnavailable, "limit of connections")
	first.Close()
	eventually(t, "there is room again", func() bool { return errorOf(client.Connect(t.Context(), url)) == nil })
}

func TestInvalidLimit(t *testing.T) {
	for want, limits := range map[string]core.Limits{
		"the limit on requests in flight is -1, and must be at least 1":           {MaxInFlight: -1},
		"the limit on a connection's bytes is 1000, and must be at least 1048576": {MaxConnectionBytes: 1000},
		"the limit on depth is 10001, and must be at most 10000":                  {MaxDepth: 10_001},
		"the idle timeout is 1ns, and must be at least 100ms":                     {IdleTimeout: 1},
	} {
		failsWith(t, errorOf(core.NewNode(core.Config{Limits: limits})), core.CodeInvalidInput, want)
	}
}

func TestThousandsOfStalledSubscriptions(t *testing.T) {
	const streams, items = 2000, 12
	s := newService(t, core.Config{})
	p := s.dial(t)
	stalled := make([]*core.Stream, streams)
	for i := range stalled {
		stalled[i] = must(core.Start(p, core.ShapeSubscribe, "t/count", must(json.Marshal(counting{N: items, Size: 1000})), noWake{}))
	}
	// Eight such items use up the first window.
	eventually(t, "every window is full", func() bool { return s.produced.Load() >= 8*streams })
	works(t, p)
	healthy, err := collect(core.Subscribe[item](t.Context(), p, "t/count", counting{N: 1000, Size: 1000}))
	check(t, err)
	equal(t, len(healthy), 1000)
	eventually(t, "only the stalled ones are left", func() bool { return s.counting.Load() == streams })
	equal(t, s.produced.Load(), 8*streams+1000)

	for n := range items {
		for _, stream := range stalled {
			var got item
			check(t, json.Unmarshal(must(next(t, stream)), &got))
			equal(t, got.I, n)
		}
	}
	for _, stream := range stalled {
		equal(t, errorOf(next(t, stream)), io.EOF)
	}
}
