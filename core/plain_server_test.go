package core_test

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core"
)

func plainServer(t *testing.T) (rawPeer, *core.Peer) {
	t.Helper()
	return rawServer(t, newService(t, core.Config{}), "")
}

func TestCallingAPlainServer(t *testing.T) {
	p, peer := plainServer(t)
	equal(t, peer.Extensions(), nil)
	first, second := must(core.Start(peer, core.ShapeCall, "a/b", raw(`[1]`), noWake{})), must(core.Start(peer, core.ShapeCall, "a/b", raw(`[1]`), noWake{}))
	for range 2 {
		stream, request := p.acceptRequest("/a/b")
		equal(t, request.Payload, map[string]raw{
			"operationId": raw(`"/a/b"`), "input": raw(`[1]`), "timeout_ms": raw(`30000`), "auth_token": raw(`"secret"`),
		})
		stream.expectEnd()
		stream.end()
		p.open().send("call.responded", request.ID, `{}`) // On another stream, and with no output.
	}
	equal(t, string(must(next(t, first)))+string(must(next(t, second))), "nullnull")

	call := must(core.Start(peer, core.ShapeCall, "a/b", nil, noWake{}))
	stream, request := p.acceptRequest("/a/b")
	stream.send("call.error", request.ID, `{"code":"NOVEL","message":"m"}`)
	equal(t, failsWith(t, errorOf(next(t, call)), "NOVEL").Class(), core.CodeInternal)

	call = must(core.Start(peer, core.ShapeCall, "a/b", nil, noWake{}))
	stream, request = p.acceptRequest("/a/b")
	stream.respond(request.ID, `[1,`)
	failsWith(t, errorOf(next(t, call)), core.CodeInvalidInput, "unusable reply")
}

func TestPlainServerCallsItsClient(t *testing.T) {
	p, _ := plainServer(t)
	p.works()
}

func TestStoppingAPlainProducer(t *testing.T) {
	for name, results := range map[string]int{"abort": 0, "call with a silent producer": 1, "call with a busy producer": 2} {
		t.Run(name, func(t *testing.T) {
			p, peer := plainServer(t)
			call := must(core.Start(peer, core.ShapeCall, "a/ticks", nil, noWake{}))
			defer call.Abort()
			stream, request := p.acceptRequest("/a/ticks")
			for range results {
				stream.respond(request.ID, "1")
			}
			if results == 0 {
				call.Abort()
			}
			p.accept().expect("call.aborted", request.ID)
			receive(t, stream.Context().Done())
		})
	}
}

func TestEndOfAPlainSubscription(t *testing.T) {
	for name, c := range map[string]struct {
		items    int
		end      string
		opType   string // what discovery says, if it is asked
		complete bool
	}{
		"completed":               {2, "completed", "", true},
		"cut":                     {2, "end", "", false},
		"reset":                   {2, "reset", "", false},
		"cut after one":           {1, "end", "sub", false},
		"query":                   {1, "end", "query", true},
		"query on an open stream": {1, "", "mutation", true},
	} {
		t.Run(name, func(t *testing.T) {
			p, peer := plainServer(t)
			subscription := must(core.Start(peer, core.ShapeSubscribe, "a/b", nil, noWake{}))
			stream, request := p.acceptRequest("/a/b")
			equal(t, len(request.Payload), 3) // No credit, and no timeout.
			for range c.items {
				stream.respond(request.ID, "1")
			}
			for range c.items {
				equal(t, string(must(next(t, subscription))), "1")
			}
			switch c.end {
			case "completed":
				stream.send("call.completed", request.ID, "{}")
			case "end":
				stream.end()
			case "reset":
				stream.CancelWrite(0)
			}
			if c.opType != "" {
				question, request := p.acceptRequest("/services/schema")
				question.respond(request.ID, `{"op_type":"`+c.opType+`"}`)
			}
			if err := errorOf(next(t, subscription)); c.complete {
				equal(t, err, io.EOF)
			} else {
				failsWith(t, err, core.CodeInternal, "stream")
			}
		})
	}
}

func TestStalledSubscriptionsToAPlainServer(t *testing.T) {
	const streams, items = 20, 80
	p, peer := plainServer(t)
	pad := strings.Repeat("x", 8000)
	subscriptions := make([]*core.Stream, streams)
	finished := make(chan struct{}, streams)
	for i := range subscriptions {
		subscriptions[i] = must(core.Start(peer, core.ShapeSubscribe, "a/flood", nil, noWake{}))
		stream, request := p.acceptRequest("/a/flood")
		go func() {
			for n := range items {
				_, _ = stream.Write(frame(fmt.Sprintf(`{"type":"call.responded","id":%q,"payload":{"output":[%d,%q]}}`, request.ID, n, pad)))
			}
			finished <- struct{}{}
		}()
	}
	eventually(t, "every buffer is full", func() bool { return peer.Usage().Bytes > streams*64<<10 })
	for range 20 {
		p.works()
	}
	equal(t, len(finished), 0)
	for _, subscription := range subscriptions {
		for n := range items {
			equal(t, string(must(next(t, subscription))), fmt.Sprintf(`[%d,%q]`, n, pad))
		}
		subscription.Abort()
	}
}

func TestProducerThatCannotBeSlowed(t *testing.T) {
	for name, hello := range map[string]string{"plain, on another stream": "", "ignoring credit": `{"extensions":["credit","shared-streams"]}`} {
		t.Run(name, func(t *testing.T) {
			p, peer := rawServer(t, newService(t, core.Config{}), hello)
			subscription := must(core.Start(peer, core.ShapeSubscribe, "a/flood", nil, noWake{}))
			_, request := p.acceptRequest("/a/flood")
			stream := p.open()
			for range 12 {
				stream.respond(request.ID, `"`+strings.Repeat("x", 1<<20)+`"`)
			}
			stream.request("after", "/t/echo", "1")
			stream.expectOutput("after", "1")
			var err error
			for err == nil {
				_, err = next(t, subscription)
			}
			failsWith(t, err, core.CodeOverCapacity, "cannot be slowed")
		})
	}
}
