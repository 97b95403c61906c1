package rpcex_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/alknet-go/alknet/core"
	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
)

func TestServesCalls(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(_ *testing.T, s session) {
		s.send("call", `"msg_id":"1","route":@test/echo,"args":{"k":{"$tuple":[@ok,1.0]}},"data":1,"result":2,"chunk":3,"new":@pid`)
		s.expect("reply").has("msg_id", `"1"`).has("result", `{"$map":[["k",["ok",1.0]]]}`).has("meta", "{}")
		for _, id := range []string{`{"$bytes":"/wA="}`, `7`, `""`} {
			s.send("call", `"route":"test/echo","timeout_ms":@infinity,"msg_id":`+id)
			s.expect("reply").has("msg_id", id).has("result", "null")
		}
	})
}

func TestMetaAndCallerReachTheHandler(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(_ *testing.T, s session) {
		for fields, want := range map[string]string{
			`"meta":{"trace":"t","from":@pid},"caller":{"role":@client}`: `{"trace":"t","from":null,"rpcex_caller":{"role":"client"}}`,
			`"meta":{"$map":[[[],1]]},"caller":{"id":"c"}`:               `{"rpcex_caller":{"id":"c"}}`,
			`"meta":{"rpcex_caller":"first"},"caller":"relay"`:           `{"rpcex_caller":"first"}`,
		} {
			s.send("call", `"msg_id":"1","route":"test/meta",`+fields)
			s.expect("reply").has("result", strconv.Quote(want))
		}
	})
}

func TestFailedCallsLeaveTheConnection(t *testing.T) {
	inEveryRole(t, core.Limits{MaxFrameBytes: 4096, MaxDepth: 8}, func(t *testing.T, s session) {
		internal, invalid := s.pick("@internal", "@internal_error"), s.reason("invalid_frame")
		for _, c := range []struct{ fields, reason, detail string }{
			{`"route":"test/absent"`, s.pick("@bad_route", `"unknown_route"`), "test/absent"},
			{`"route":"test/admin"`, s.reason("unauthorized"), "authentication required"},
			{`"route":"test/crash"`, internal, ""},
			{`"route":"test/fail","args":[1]`, `"NO_FILE"`, "[1]"},
			{`"route":"test/echo","args":[@pid]`, `"INVALID_INPUT"`, "a pid"},
			{`"route":"test/echo","args":[[[[[[[1]]]]]]]`, `"INVALID_INPUT"`, "nested deeper"},
			{`"route":"test/parse","args":"1e999"`, internal, "beyond a float"},
			{`"route":"test/parse","args":"[` + strings.Repeat("0.5,", 600) + `1]"`, `"TOO_LARGE"`, "limit on frames"},
			{`"route":"test/echo","timeout_ms":0`, "@timeout", ""},
			{`"route":"test/echo","timeout_ms":-1`, invalid, "timeout_ms"},
			{`"route":7`, invalid, "needs a route"},
			{`"args":1`, invalid, "needs a route"},
		} {
			s.send("call", `"msg_id":"1",`+c.fields)
			mentions(t, s.expect("error").has("msg_id", `"1"`).has("reason", c.reason).field("detail"), c.detail)
		}
		s.stillServes()
	})
}

func TestTimeoutAndCapacity(t *testing.T) {
	inEveryRole(t, core.Limits{MaxInFlight: 2}, func(_ *testing.T, s session) {
		s.send("call", `"msg_id":"slow","route":"test/wait"`)
		s.send("call", `"msg_id":"late","route":"test/wait","timeout_ms":20`)
		s.expect("error").has("msg_id", `"late"`).has("reason", "@timeout")
		s.send("call", `"msg_id":"third","route":"test/echo"`)
		s.expect("error").has("msg_id", `"third"`).has("reason", s.reason("over_capacity"))
		close(s.service.release)
		s.expect("reply").has("msg_id", `"slow"`)
		s.stillServes()
	})
}

func TestServesCastsAndNotifications(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		s.send("cast", `"route":@test/note,"args":[1]`)
		equal(t, receive(t, s.service.notes), "[1]")
		s.send("notify", `"route":@jobs,"event":@done,"data":{"id":1}`)
		equal(t, receive(t, s.service.notes), `{"route":"jobs","event":"done","data":{"id":1}}`)

		s.send("cast", `"route":"test/absent"`)
		s.send("cast", `"route":"test/note","args":@pid`)
		s.send("heartbeat", `"ts":1`)
		s.send("throttle", ``)
		s.send("reply", `"msg_id":"nobody"`)
		s.send("error", `"reason":@unknown_route`)
		s.stillServes()
		equal(t, len(s.service.notes), 0)
	})
}

func TestNotificationKeepsEveryKey(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		for fields, want := range map[string]string{
			`"route":@jobs,"id":7,"result":@ok,"msg_id":"m"`: `{"route":"jobs","event":null,"data":null,"id":7,"result":"ok","msg_id":"m"}`,
			`"data":1,"from":@pid,"meta":"text"`:             `{"route":null,"event":null,"data":1,"from":null,"meta":"text"}`,
			`"meta":{"trace":"t"},"caller":"c"`:              `{"route":null,"event":null,"data":null}`,
			`"$map":[["data",1],["k",2],[3,4],[[5],6]]`:      `{"route":null,"event":null,"data":1,"k":2,"3":4,"[5]":6}`,
		} {
			s.send("notify", fields)
			equal(t, receive(t, s.service.notes), want)
		}
	})
}

func TestLibraryGetsAStreamsErrorAsText(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(_ *testing.T, s session) {
		for details, want := range map[string]string{
			`{"path":"p"}`: s.pick(`{"$map":[["path","p"]]}`, `"no such file"`),
			`[-1]`:         s.pick(`[-1]`, `"no such file"`),
			`"text"`:       `"text"`,
		} {
			s.send("call", `"msg_id":"1","route":"test/failStream","args":`+details)
			s.expect("stream_error").has("code", `"NO_FILE"`).has("error", want)
		}
	})
}

func TestReasonsCanBeAtoms(t *testing.T) {
	t.Parallel()
	p := dial(t, newService(t, core.Config{}).listen(t, loopback+"?reasons=atoms"), library)
	p.hello(parameters)
	for route, want := range map[string]string{"absent": "@unknown_route", "test/admin": "@unauthorized", "test/fail": `"NO_FILE"`} {
		p.send("call", `"msg_id":"1","route":"`+route+`"`)
		p.expect("error").has("reason", want)
	}
}

func TestServesStreams(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		sequence := func(n string) string { return s.pick(`{"sequence":`+n+`}`, `{"$map":[["sequence",`+n+`]]}`) }
		s.send("call", `"msg_id":"1","route":"test/each","args":["7","8"]`)
		s.expect("stream").has("msg_id", `"1"`).has("chunk", "7").has("meta", sequence("1"))
		s.expect("stream").has("chunk", "8").has("meta", sequence("2"))
		s.expect("stream_end").has("msg_id", `"1"`)

		s.send("call", `"msg_id":"1","route":"test/each","args":["7","fail"]`)
		s.expect("stream").has("meta", sequence("1"))
		s.expect("stream_error").has("code", `"BROKEN"`).has("error", `"it broke"`)

		s.send("call", `"msg_id":"2","route":"test/each","args":["1e999","8"]`)
		mentions(t, s.expect("stream_error").field("error"), "beyond a float")
		s.stillServes()
	})
}

func TestServesDiscovery(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		for scope, want := range map[string][2]string{
			"@all": {"call", s.pick("call", "stream")}, "null": {"call", s.pick("call", "stream")},
			"@calls": {"call", ""}, "@call": {"call", ""}, "@casts": {"cast", ""}, "@cast": {"cast", ""}, "@stream": {"", "stream"},
		} {
			s.send("discover", `"msg_id":"1","scope":`+scope)
			kinds := make(map[string]string)
			for entry := range s.expect("discover_reply").has("msg_id", `"1"`).parts[2].Field("entries").Elements() {
				kinds[string(entry.Field("route").Text())] = string(entry.Field("kind").Text())
			}
			equal(t, [2]string{kinds["test/echo"], kinds["test/each"]}, want)
			equal(t, kinds["test/admin"]+kinds["rpcex/notify"]+kinds["services/list"], "")
		}
		s.send("discover", `"msg_id":"1","scope":@moon`)
		s.expect("error").has("reason", s.reason("invalid_frame"))
	})
}

func TestMalformedFrameEndsOnlyItsConnection(t *testing.T) {
	inBothShapes(t, func(t *testing.T, shape shape) {
		const limit = 64 << 10
		url := newService(t, core.Config{Limits: core.Limits{MaxFrameBytes: limit}}).listen(t, loopback)
		bystander := dial(t, url, shape)
		bystander.hello(parameters)
		whole := bystander.encode(`@call,1,{"msg_id":"1","route":"test/echo"}`)
		for _, c := range []struct {
			message []byte
			mention string
		}{
			{[]byte(`{"type":"call.requested"}`), "not the external term format"},
			{whole[:len(whole)-1], "cut short"},
			{[]byte("\x83l\xff\xff\xff\xff"), "declares more"},
			{[]byte("\x83" + strings.Repeat("h\x01", limit/4) + "j"), "a frame is"},
			{etf.Compress(etf.AppendBinary(etf.Begin(nil), make([]byte, 4*limit))), "above the limit"},
			{bystander.encode(`@call,1,{"route":"test/echo"}`), "needs a msg_id"},
			{bystander.encode(`@reply,1,{"result":1}`), "needs a msg_id"},
			{bystander.encode(`@cast,1,{}`), "needs a route"},
		} {
			p := dial(t, url, shape)
			p.hello(parameters)
			p.write(c.message)
			p.expectClose("@invalid_frame", c.mention)
			bystander.stillServes()
		}
		p := dial(t, url, shape)
		p.hello(parameters)
		p.write(make([]byte, limit+1))
		p.expectEnd()
		bystander.stillServes()
	})
}

func TestOptionsChooseTheTerms(t *testing.T) {
	t.Parallel()
	s := newService(t, core.Config{})
	const args = `{"k":{"$tuple":[@ok]}}`
	for query, want := range map[string]string{"?keys=atoms": `{"k":["ok"]}`, "?terms=tagged": args, "?keys=atoms&terms=tagged": args} {
		p := dial(t, s.listen(t, loopback+query), library)
		p.hello(parameters)
		p.send("call", `"msg_id":"1","route":"test/echo","args":`+args)
		p.expect("reply").has("result", want)
	}
	_, err := s.Listen(loopback + "?keys=strings")
	failsWith(t, err, core.CodeInvalidInput, `keys is "binaries" or "atoms"`)
}
