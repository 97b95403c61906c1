package core_test

import (
	"context"
	"errors"
	"iter"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

func streams(n *core.Node) error {
	return errors.Join(
		core.HandlePub(n, core.Operation{Name: "t/sum", PublishSchema: raw(`{"type":"integer"}`)},
			func(_ context.Context, _ raw, numbers iter.Seq2[int, error]) (sum int, err error) {
				for number, err := range numbers {
					if err != nil || number < 0 {
						return sum, err
					}
					sum += number
				}
				return sum, nil
			}),
		core.HandleDuplex(n, core.Operation{Name: "t/chat"}, func(_ context.Context, _ raw, items iter.Seq2[raw, error], emit func(raw) error) error {
			for item, err := range items {
				if err == nil {
					err = emit(item)
				}
				if err != nil {
					return err
				}
			}
			return emit(raw(`-1`))
		}),
	)
}

func addStreams(t *testing.T, s *service) {
	t.Helper()
	check(t, streams(s.Node))
}

func sumTo(t *testing.T, p *core.Peer, operation string, n int) (int, error) {
	t.Helper()
	numbers := must(core.Publish[int](t.Context(), p, operation, nil))
	for i := range n {
		if numbers.Send(i) != nil {
			break
		}
	}
	return numbers.Finish()
}

func chats(t *testing.T, p *core.Peer, operation string, n int) {
	t.Helper()
	chat, want := must(core.Converse[int](t.Context(), p, operation, nil)), make([]int, n, n+1)
	for i := range want {
		want[i] = i
	}
	go func() {
		for i := range n {
			if chat.Send(i) != nil {
				break
			}
		}
		_ = chat.CloseSend()
	}()
	equal(t, must(collect(chat.Items())), append(want, -1)) // The last comes after the half-close.
}

func TestInputStreams(t *testing.T) {
	everyRoute(t, streams, func(t *testing.T, _ *service, p *core.Peer) {
		equal(t, must(sumTo(t, p, "t/sum", 3000)), 3000*2999/2)
		equal(t, must(core.Call[int](t.Context(), p, "t/sum", nil)), 0)
		chats(t, p, "t/chat", 3000)
		failsWith(t, errorOf(sumTo(t, p, "t/echo", 3000)), core.CodeInvalidInput, "no stream of items")
		failsWith(t, errorOf(sumTo(t, p, "t/absent", 3000)), core.CodeNotFound)

		for mention, bad := range map[string]any{"item does not match": "seven", "not JSON": raw(`1}`)} {
			numbers := must(core.Publish[int](t.Context(), p, "t/sum", nil))
			_ = numbers.Send(bad)
			failsWith(t, errorOf(numbers.Finish()), core.CodeInvalidInput, mention)
		}

		early := must(core.Publish[int](t.Context(), p, "t/sum", nil))
		check(t, errors.Join(early.Send(5), early.Send(-1)))
		eventually(t, "sending fails once it is answered", func() bool { return early.Send(1) != nil })
		equal(t, must(early.Finish()), 5)
		failsWith(t, errorOf(early.Finish()), core.CodeInvalidInput, "finished")
	})
}

func TestStalledHandlerStallsItsCaller(t *testing.T) {
	requests := make(chan *core.Request, 1)
	register := func(n *core.Node) error {
		return n.Register(core.Operation{Name: "t/slow", Type: core.Pub}, func(r *core.Request) { requests <- r })
	}
	everyRoute(t, register, func(t *testing.T, _ *service, p *core.Peer) {
		call := must(core.Start(p, core.ShapePublish, "t/slow", nil, nil))
		item, sent := toJSON(strings.Repeat("x", 1000)), 0
		for range 100 {
			if works(t, p); must(call.TrySend(item)) {
				sent++
			}
		}
		equal(t, sent, 8) // That many use up the first window.

		request := receive(t, requests)
		call.Abort()
		receive(t, request.Context().Done())
		failsWith(t, errorOf(request.Receive()), core.CodeAborted)
		_ = request.Abort()
	})
}

func TestInputStreamOfAPlainCaller(t *testing.T) {
	s := newService(t, core.Config{})
	addStreams(t, s)
	p := dialRaw(t, s.listen(t), "alk/call")
	for id, complete := range map[string]bool{"whole": true, "cut": false} {
		stream := p.open()
		stream.request(id, "/t/sum", "null")
		for range 5000 {
			stream.send("call.published", id, `{"input":2}`)
		}
		if complete {
			stream.send("call.completed", id, `{}`)
			stream.expectOutput(id, "10000")
		} else {
			stream.end()
			stream.expectError(id, core.CodeInternal)
		}
	}
}

func TestInputStreamToAPlainServer(t *testing.T) {
	server, p := rawServer(t, newService(t, core.Config{}), "")
	for _, kind := range []string{"query", "pub"} {
		outcome := make(chan error, 1)
		go func() { outcome <- errorOf(sumTo(t, p, "a/b", 2)) }()
		stream, request := server.acceptRequest("/services/schema")
		stream.respond(request.ID, `{"op_type":"`+kind+`"}`)
		if stream.end(); kind == "query" {
			failsWith(t, receive(t, outcome), core.CodeInvalidInput, "lacks the input-streams extension")
			continue
		}
		stream, request = server.acceptRequest("/a/b")
		for _, event := range []string{"call.published", "call.published", "call.completed"} {
			stream.expect(event, request.ID)
		}
		stream.respond(request.ID, "1")
		check(t, receive(t, outcome))
	}
}

func TestCastsWaitForRoomAndNoneIsLost(t *testing.T) {
	everyTransport(t, func(t *testing.T, url string) {
		const window, total = 4, 200
		s := newService(t, core.Config{Limits: core.Limits{MaxInFlight: 2 * window}})
		requests := make(chan *core.Request, total)
		check(t, s.Register(core.Operation{Name: "t/take"}, func(r *core.Request) { requests <- r }))
		p := newService(t, core.Config{}).connect(t, must(s.Listen(url)).URL())
		for i := range window {
			check(t, p.Cast(t.Context(), "t/take", i))
		}
		failsWith(t, p.Cast(t.Context(), "t/take", nil, core.WithTimeout(20*time.Millisecond)), core.CodeTimeout)
		works(t, p)

		go func() {
			for i := window; i < total; i++ {
				if p.Cast(t.Context(), "t/take", i) != nil {
					break
				}
			}
			p.Close()
		}()
		for i := range total {
			r := receive(t, requests)
			if equal(t, r.Input(), toJSON(i)); i == total-1 {
				receive(t, r.Peer().Done())
			}
			check(t, r.Respond(nil)) // The last outlives its connection.
		}
	})
}

func TestCastsWithAPlainPeer(t *testing.T) {
	s := newService(t, core.Config{})
	server, p := rawServer(t, s, "")
	check(t, p.Cast(t.Context(), "a/b", 1))
	stream, request := server.acceptRequest("/a/b")
	stream.respond(request.ID, "1")
	eventually(t, "the answer is dropped", func() bool { return p.Usage().Calls == 0 })

	stream = server.open()
	stream.send("call.requested", "cast", `{"operationId":"/t/echo","cast":true}`)
	stream.send("call.requested", "lost", `{"operationId":"/t/absent","cast":true}`)
	stream.end()
	stream.expectEnd()
	eventually(t, "one runs and one is logged", func() bool { return s.echoed.Load() == 1 && strings.Contains(s.log.String(), "t/absent") })
}
