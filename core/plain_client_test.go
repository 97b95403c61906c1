package core_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

func plainClient(t *testing.T, limits core.Limits) (*service, rawPeer) {
	t.Helper()
	s := newService(t, core.Config{Limits: limits})
	return s, dialRaw(t, s.listen(t), "alknet/call")
}

func TestPlainClientCallsAndSubscribes(t *testing.T) {
	s := newService(t, core.Config{})
	for _, alpn := range []string{"alknet/call", "alk/call"} {
		p := dialRaw(t, s.listen(t), alpn)
		stream := p.call("a", "t/echo", `1e400`)
		stream.expectOutput("a", `1e400`)
		stream.expectEnd()

		stream = p.call("a", "/t/count", `{"n":2}`)
		stream.expectOutput("a", `{"i":0,"pad":""}`)
		stream.expectOutput("a", `{"i":1,"pad":""}`)
		stream.expect("call.completed", "a")
		stream.expectEnd()
	}
}

func TestPlainClientOnOneStream(t *testing.T) {
	s, p := plainClient(t, core.Limits{})
	stream := p.open()
	stream.request("slow", "/t/hang", "null")
	stream.send("call.future", "x", `5`)
	stream.send("call.aborted", "unknown", `{}`)
	stream.send("call.requested", "b", `{"operationId":"/t/echo","Input":1,"other":2}`)
	stream.expectOutput("b", "null")

	stream.request("slow", "/t/echo", "1")
	stream.expectError("slow", core.CodeInvalidInput)
	check(t, receive(t, s.hanging).Respond(raw(`"first"`)))
	stream.expectOutput("slow", `"first"`)

	stream.send("call.requested", "t", `{"operationId":"/t/hang","timeout_ms":20}`)
	equal(t, string(stream.expectError("t", core.CodeTimeout).Payload["retryable"]), "true")

	for _, b := range frame(`{"type":"call.requested","id":"é","payload":{"operationId":"/t/echo","input":"😀"}}`) {
		stream.write([]byte{b})
	}
	stream.expectOutput("é", `"😀"`)
}

func TestPlainClientStopsAHandler(t *testing.T) {
	for name, stop := range map[string]func(rawPeer, rawStream){
		"abort on a new stream": func(p rawPeer, _ rawStream) {
			abort := p.open()
			abort.CancelRead(0)
			abort.send("call.aborted", "a", "{}")
		},
		"reset":            func(_ rawPeer, stream rawStream) { stream.CancelWrite(0) },
		"stop reading":     func(_ rawPeer, stream rawStream) { stream.end(); stream.CancelRead(0) },
		"close connection": func(p rawPeer, _ rawStream) { _ = p.conn.CloseWithError(0, "") },
	} {
		t.Run(name, func(t *testing.T) {
			s, p := plainClient(t, core.Limits{CallTimeout: time.Hour})
			stream := p.open()
			stream.request("a", "/t/hang", "null")
			receive(t, s.hanging)
			stop(p, stream)
			equal(t, core.CodeOf(receive(t, s.stopped)) != core.CodeTimeout, true)
		})
	}
}

func TestAbortThatOvertakesItsRequest(t *testing.T) {
	s, p := plainClient(t, core.Limits{})
	request, abort := p.open(), p.open()
	abort.send("call.aborted", "a", "{}")
	abort.end()
	abort.expectEnd()
	request.request("a", "/t/echo", "1")
	request.end()
	request.expectEnd()
	equal(t, s.echoed.Load(), 0)
}

func TestListenerCallsAPlainClient(t *testing.T) {
	s, p := plainClient(t, core.Limits{})
	peer := receive(t, s.peers)
	equal(t, peer.Fingerprint(), "")
	call := must(core.Start(peer, core.ShapeCall, "client/name", nil, noWake{}))
	stream, request := p.acceptRequest("/client/name")
	stream.respond(request.ID, `"raw"`)
	equal(t, string(must(next(t, call))), `"raw"`)
}

func TestMalformedFrames(t *testing.T) {
	s, p := plainClient(t, core.Limits{})
	const start = `{"type":"call.requested","id":"a","payload":{"operationId":"/t/echo","input":`
	stream := p.open()
	for _, body := range []string{
		start + `[1,}}`,
		start + `1}} x`,
		start + "\"\xff\"}}",
		start + strings.Repeat("[", 511) + strings.Repeat("]", 511) + `}}`,
		start + strings.Repeat("[", 1<<20),
		start + `1,"timeout_ms":"soon"}}`,
		start + `1,"meta":[]}}`,
		`{"TYPE":"call.requested","id":"a","payload":{"operationId":"/t/echo"}}`,
		`{"type":"call.requested","id":"a","payload":{}}`,
		`{"type":"call.requested","id":"a","payload":5}`,
	} {
		stream.write(frame(body))
		stream.expectError("a", core.CodeInvalidInput)
	}
	for _, data := range [][]byte{
		frame(`nonsense`), frame(`[]`), frame(`{"type":"call.requested","id":5}`), frame(`{"type":"call.requested","ID":"a"}`),
		{0, 0, 0, 0}, {4, 0, 0, 1},
	} {
		other := p.open()
		other.write(data)
		other.expectReset()
	}
	cut := p.open()
	cut.write(frame(start + `1}}`)[:20])
	cut.end()
	cut.expectReset()

	equal(t, s.echoed.Load(), 0)
	stream.request("a", "/t/echo", "1")
	stream.expectOutput("a", "1")
}

func TestStallInTheMiddleOfAFrame(t *testing.T) {
	_, p := plainClient(t, core.Limits{StallTimeout: 50 * time.Millisecond})
	stream := p.open()
	stream.write([]byte{0, 0, 1, 0, '{'})
	stream.expectReset()
}

func TestMemoryFollowsArrivalAndStopsAtTheBudget(t *testing.T) {
	s, p := plainClient(t, core.Limits{MaxConnectionBytes: 2 << 20})
	for range 50 {
		p.open().write([]byte{4, 0, 0, 0, '{'}) // Claims 64 MiB.
	}
	p.works()
	equal(t, receive(t, s.peers).Usage().Bytes < 1<<20, true)

	stream := p.open()
	stream.request("big", "/t/echo", `"`+strings.Repeat("x", 3<<20)+`"`)
	stream.expectError("big", core.CodeOverCapacity)
	stream.request("small", "/t/echo", "1")
	stream.expectOutput("small", "1")
}

func TestTenThousandInFlightIsTheLimit(t *testing.T) {
	s := newService(t, core.Config{})
	held := make(chan *core.Request, 10_000)
	check(t, s.Register(core.Operation{Name: "t/hold"}, func(r *core.Request) { held <- r }))
	stream := dialRaw(t, s.listen(t), "alknet/call").open()
	for i := range 10_001 {
		stream.request(fmt.Sprint(i), "/t/hold", "null")
	}
	equal(t, string(stream.expectError("10000", core.CodeOverCapacity).Payload["retryable"]), "true")
	for range 10_000 {
		check(t, receive(t, held).Respond(nil))
	}
	for i := range 10_000 {
		stream.expectOutput(fmt.Sprint(i), "null")
	}
}

func TestPlainClientWithManyStalledStreams(t *testing.T) {
	const streams, items = 70, 100
	s, p := plainClient(t, core.Limits{})
	stalled := make([]rawStream, streams)
	for i := range stalled {
		stalled[i] = p.call(fmt.Sprint(i), "/t/count", fmt.Sprintf(`{"n":%d,"size":2000}`, items))
	}
	eventually(t, "all have started", func() bool { return s.counting.Load() == streams })
	for range 20 {
		p.works()
	}
	equal(t, s.counting.Load(), streams)
	for i, stream := range stalled {
		for n := range items {
			equal(t, strings.HasPrefix(string(stream.expect("call.responded", fmt.Sprint(i)).Payload["output"]), fmt.Sprintf(`{"i":%d,`, n)), true)
		}
		stream.expect("call.completed", fmt.Sprint(i))
	}
}

func TestClientThatNeverReadsItsReplies(t *testing.T) {
	_, p := plainClient(t, core.Limits{StallTimeout: 200 * time.Millisecond})
	stream := p.open()
	var err error
	for i := 0; err == nil; i++ {
		_, err = stream.Write(frame(fmt.Sprintf(
			`{"type":"call.requested","id":"%d","payload":{"operationId":"/t/echo","input":%q}}`, i, strings.Repeat("x", 100_000))))
		equal(t, i < 500, true)
	}
	equal(t, strings.Contains(err.Error(), "canceled by remote"), true)
	p.works()
}
