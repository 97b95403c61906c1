package rpcex_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

const routes = `{"route":@add,"kind":@call,"meta":{"handler":@pid}},{"route":"log","kind":@cast},{"route":@count,"kind":@stream},7`

// start makes a call that the raw peer has yet to read.
func (s session) start(operation, input string, options ...core.CallOption) <-chan outcome {
	return background(func() outcome { return call(s.T, s.peer, operation, input, options...) })
}

// discover has the service learn the raw peer's routes.
func (s session) discover() {
	s.Helper()
	listed := background(func() outcome { return subscribe(s.T, s.peer, "services/list", "{}") })
	s.listRoutes(routes)
	check(s.T, receive(s.T, listed).err)
}

func TestCallsUseTheListedFormOfARoute(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		done := s.start("add", `{"a":1}`, core.WithMeta(raw(`{"trace":"t"}`)))
		s.listRoutes(routes)
		request := s.expect("call").has("route", "@add").has("args", `{"$map":[["a",1]]}`).has("meta", `{"$map":[["trace","t"]]}`)
		mentions(t, request.field("caller"), s.service.Fingerprint())
		s.answer(request, "reply", `"result":{"$tuple":[@ok,3]},"args":1,"data":2`)
		receive(t, done).is(t, `["ok",3]`)

		done = s.start("unlisted", "null")
		s.answer(s.expect("call").has("route", `"unlisted"`), "reply", `"meta":{}`)
		receive(t, done).is(t, "null")
	})
}

func TestCallsGoOnWhenDiscoveryFails(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		done := s.start("add", "1", core.WithTimeout(1500*time.Millisecond))
		s.answer(s.expect("discover"), "error", `"reason":@unauthorized`)
		s.answer(s.expect("call").has("route", `"add"`), "reply", `"result":1`)
		receive(t, done).is(t, "1")
	})
}

func TestReasonsBecomeCodes(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		s.discover()
		for fields, want := range map[string]core.Error{
			`"reason":@bad_route`:                       {Code: core.CodeNotFound, Message: "bad_route"},
			`"reason":@unknown_route,"code":1`:          {Code: core.CodeNotFound, Message: "unknown_route"},
			`"reason":@internal,"detail":"oops"`:        {Code: core.CodeInternal, Message: "oops"},
			`"reason":@internal_error`:                  {Code: core.CodeInternal, Message: "internal_error"},
			`"reason":@unauthorized`:                    {Code: core.CodeForbidden, Message: "unauthorized"},
			`"reason":@invalid_frame`:                   {Code: core.CodeInvalidInput, Message: "invalid_frame"},
			`"reason":@timeout`:                         {Code: core.CodeTimeout, Message: "timeout", Retryable: true},
			`"reason":"over_capacity"`:                  {Code: core.CodeOverCapacity, Message: "over_capacity", Retryable: true},
			`"reason":@sold_out,"detail":{"shop":@pid}`: {Code: "sold_out", Message: "sold_out", Details: raw(`{"shop":null}`)},
			`"reason":{"$tuple":[@exit,1]}`:             {Code: core.CodeInternal, Message: "the peer gave an error", Details: raw(`["exit",1]`)},
		} {
			done := s.start("add", "1")
			s.answer(s.expect("call"), "error", fields)
			want.Remote = true
			equal(t, *failsWith(t, receive(t, done).err, want.Code, ""), want)
		}
	})
}

func TestLateReplyIsDropped(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		s.discover()
		done := s.start("add", "1", core.WithTimeout(200*time.Millisecond))
		late := s.expect("call")
		failsWith(t, receive(t, done).err, core.CodeTimeout, "")
		done = s.start("add", "2")
		request := s.expect("call")
		s.answer(late, "reply", `"result":1`)
		s.answer(request, "reply", `"result":2`)
		receive(t, done).is(t, "2")
		s.stillServes()
	})
}

func TestUntranslatableValueFailsOnlyItsCall(t *testing.T) {
	inEveryRole(t, core.Limits{MaxFrameBytes: 4096}, func(t *testing.T, s session) {
		s.discover()
		failsWith(t, call(t, s.peer, "add", `{"a":1,"a":2}`).err, core.CodeInvalidInput, "repeats a key")
		failsWith(t, call(t, s.peer, "add", "["+strings.Repeat("0.5,", 600)+"1]").err, core.CodeTooLarge, "limit on frames")
		failsWith(t, call(t, s.peer, "add", "1", core.WithCallToken("t")).err, core.CodeInvalidInput, "when connecting")
		done := s.start("add", "1")
		s.answer(s.expect("call"), "reply", `"result":@pid`)
		failsWith(t, receive(t, done).err, core.CodeInternal, "a pid")
		s.stillServes()
	})
}

func TestSendsCastsAndNotifications(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		s.discover()
		check(t, s.peer.Cast(t.Context(), "log", "hi"))
		s.expect("cast").has("route", `"log"`).has("args", `"hi"`)
		check(t, s.peer.Cast(t.Context(), "rpcex/notify", raw(`{"route":"jobs","event":"done","data":[1],"id":7}`)))
		notification := s.expect("notify").has("route", `"jobs"`).has("event", `"done"`).has("data", "[1]").has("id", "7")
		mentions(t, notification.show(notification.parts[2]), s.pick(`[@event,`, `["event",`))
	})
}

func TestSubscribes(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		s.discover()
		start := func(route string) (frame, <-chan outcome) {
			done := background(func() outcome { return subscribe(t, s.peer, route, "null") })
			return s.expect("call").has("route", "@"+route), done
		}
		request, done := start("count")
		s.answer(request, "stream", `"chunk":1`)
		s.answer(request, "stream", `"meta":{"sequence":2}`)
		s.answer(request, "stream_end", `"meta":{}`)
		receive(t, done).is(t, "1 null")

		request, done = start("count")
		s.answer(request, "stream_error", `"error":"it broke","code":@broken`)
		failsWith(t, receive(t, done).err, "broken", "it broke")

		request, done = start("add")
		s.answer(request, "reply", `"result":3`)
		receive(t, done).is(t, "3")
	})
}

// The specification has no kind for a stream, so its peers list one as a call.
func TestPauseDoesNotEndAStreamListedAsACall(t *testing.T) {
	t.Parallel()
	service := newService(t, core.Config{})
	p := dial(t, service.listen(t, loopback), specified)
	p.hello(parameters)
	s := session{p, service, receive(t, service.peers)}
	s.discover()
	done := background(func() outcome { return subscribe(t, s.peer, "add", "null") })
	request := s.expect("call")
	s.answer(request, "stream", `"chunk":1`)
	time.Sleep(800 * time.Millisecond) // Longer than the engine waits to ask a plain peer whether that was all.
	s.answer(request, "stream", `"chunk":2`)
	s.answer(request, "stream_end", `"meta":{}`)
	receive(t, done).is(t, "1 2")
}

func TestListsAndDescribes(t *testing.T) {
	inEveryRole(t, core.Limits{}, func(t *testing.T, s session) {
		done := background(func() (o outcome) {
			listed, err := s.peer.Operations(t.Context())
			for _, operation := range listed {
				o.output += operation.Name + "=" + string(operation.Type) + " "
			}
			return outcome{o.output, err}
		})
		s.listRoutes(routes)
		receive(t, done).is(t, "add=query count=subscription log=mutation ")
		described, err := s.peer.Schema(t.Context(), "count")
		check(t, err)
		equal(t, described.Type, core.Subscription)
		_, err = s.peer.Schema(t.Context(), "absent")
		failsWith(t, err, core.CodeNotFound, "absent")
	})
}

func TestRoutesKeptForAPeerAreBounded(t *testing.T) {
	t.Parallel()
	service := newService(t, core.Config{})
	p := dial(t, service.listen(t, loopback), library)
	p.hello(parameters)
	peer := receive(t, service.peers)
	count := background(func() int {
		listed, _ := peer.Operations(t.Context())
		return len(listed)
	})
	entries := make([]string, 1100)
	for i := range entries {
		entries[i] = fmt.Sprintf(`{"route":"%0*d","kind":@call}`, 1019, i) // 1 KiB as a term.
	}
	p.listRoutes(strings.Join(entries, ","))
	equal(t, receive(t, count), 1024)
}
