package core_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

const tightBytes = 8 << 20

var tight = core.Limits{MaxInFlight: 100, MaxConnectionBytes: tightBytes, StallTimeout: time.Second}

// An ill-behaved peer has one stream, on any transport.
type illBehaved struct {
	write func(body string) error
	read  func() (envelope, error)
}

// underAttack gives test a peer to misbehave with. Meanwhile a well-behaved
// client must be served, and the connection must stay within its budget.
func underAttack(t *testing.T, config core.Config, register func(*service), test func(*testing.T, *service, illBehaved)) {
	t.Helper()
	everyTransport(t, func(t *testing.T, url string) {
		config := config
		config.Limits = tight
		s := newService(t, config)
		if register != nil {
			register(s)
		}
		url = must(s.Listen(url)).URL()
		bystander := newService(t, core.Config{}).connect(t, url)
		receive(t, s.peers)

		var p illBehaved
		if strings.HasPrefix(url, "quic") {
			stream := dialRaw(t, url, "alknet/call").open()
			p = illBehaved{func(body string) error { return errorOf(stream.Write(frame(body))) }, stream.tryRead}
		} else {
			socket := dialSocket(t, url)
			p = illBehaved{socket.write, socket.tryRead}
		}
		attacker := receive(t, s.peers)

		ctx, stop := context.WithCancel(t.Context())
		watched := make(chan error)
		go func() {
			for ctx.Err() == nil {
				err := errorOf(core.Call[raw](t.Context(), bystander, "t/pad", 1))
				if held := attacker.Usage(); held.Bytes > tightBytes*9/8 || held.Requests > tight.MaxInFlight {
					err = fmt.Errorf("the connection holds %+v", held)
				}
				if err != nil {
					watched <- err
					return
				}
				time.Sleep(5 * time.Millisecond)
			}
			watched <- nil
		}()
		defer func() {
			stop()
			check(t, <-watched)
		}()
		test(t, s, p)
	})
}

// flood sends frames and then a last request, and counts the answers' codes up to that one's.
func (p illBehaved) flood(count int, frames func(id string) []string) map[string]int {
	go func() {
		for i := range count {
			for _, body := range frames(fmt.Sprint(i)) {
				_ = p.write(body)
			}
		}
		_ = p.write(requestFrame("last", "/t/absent", "1"))
	}()
	codes := map[string]int{}
	for answer := must(p.read()); answer.ID != "last"; answer = must(p.read()) {
		codes[strings.Trim(string(answer.Payload["code"]), `"`)]++
	}
	return codes
}

// stuck registers an operation whose handlers never end, whatever becomes of their requests.
func stuck(s *service) {
	_ = s.Register(core.Operation{Name: "t/stuck"}, func(r *core.Request) { context.AfterFunc(s.ended, func() { _ = r.Abort() }) })
}

func TestFloodOfRequestsAndAborts(t *testing.T) {
	underAttack(t, core.Config{}, stuck, func(t *testing.T, _ *service, p illBehaved) {
		codes := p.flood(2000, func(id string) []string {
			return []string{requestFrame(id, "/t/stuck", "1"), `{"type":"call.aborted","id":"` + id + `","payload":{}}`}
		})
		equal(t, codes, map[string]int{"OVER_CAPACITY": 2000 - tight.MaxInFlight})
	})
}

func TestFloodOfCasts(t *testing.T) {
	underAttack(t, core.Config{}, stuck, func(t *testing.T, s *service, p illBehaved) {
		equal(t, p.flood(2000, func(id string) []string {
			return []string{`{"type":"call.requested","id":"` + id + `","payload":{"operationId":"/t/stuck","cast":true}}`}
		}), map[string]int{})
		equal(t, s.Stats().Requests.Results[core.CodeOverCapacity] >= uint64(2000-tight.MaxInFlight), true)
	})
}

func TestFloodOfBadTokens(t *testing.T) {
	provider := func(ctx context.Context, shown core.Credentials) (*core.Identity, error) {
		if shown.Token != "" {
			<-ctx.Done()
		}
		return nil, nil
	}
	underAttack(t, core.Config{IdentityProvider: provider}, nil, func(t *testing.T, s *service, p illBehaved) {
		codes := p.flood(2000, func(id string) []string {
			return []string{`{"type":"call.requested","id":"` + id + `","payload":{"operationId":"/t/echo","auth_token":"guess` + id + `"}}`}
		})
		equal(t, []any{codes, s.echoed.Load()}, []any{map[string]int{"OVER_CAPACITY": 2000 - tight.MaxInFlight}, int64(0)})
	})
}

func TestPeerThatSendsAndNeverReads(t *testing.T) {
	underAttack(t, core.Config{}, nil, func(t *testing.T, _ *service, p illBehaved) {
		start := time.Now()
		for i := 0; ; i++ {
			if p.write(requestFrame(fmt.Sprint(i), "/t/pad", "50000")) != nil {
				break
			}
		}
		equal(t, time.Since(start) < patience, true) // It was cut off, and not left to its own deadline.
	})
}

func TestPeerThatIgnoresCredit(t *testing.T) {
	register := func(s *service) {
		_ = s.Register(core.Operation{Name: "t/slow", Type: core.Pub}, func(r *core.Request) {
			context.AfterFunc(r.Context(), func() { _ = r.Abort() })
		})
	}
	underAttack(t, core.Config{}, register, func(t *testing.T, _ *service, p illBehaved) {
		check(t, p.write(`{"type":"call.requested","id":"a","payload":{"operationId":"/t/slow","once":true,"publish":true}}`))
		equal(t, p.flood(1000, func(string) []string {
			return []string{`{"type":"call.published","id":"a","payload":{"input":"` + strings.Repeat("x", 1000) + `"}}`}
		}), map[string]int{"OVER_CAPACITY": 1})
	})
}

func TestInputWhoseCheckWouldBeHuge(t *testing.T) {
	register := func(s *service) {
		_ = answers(t, s, core.Operation{Name: "t/strings", InputSchema: raw(`{"items":{"type":"string"}}`)}, "")
	}
	underAttack(t, core.Config{}, register, func(t *testing.T, _ *service, p illBehaved) {
		check(t, p.write(requestFrame("a", "/t/strings", "["+strings.Repeat("0,", 200_000)+"0]")))
		equal(t, strings.Contains(string(must(p.read()).Payload["message"]), "schema check"), true)
	})
}

func TestManyConnectionsEachDeclaringALargeFrame(t *testing.T) {
	everySocket(t, func(t *testing.T, url string) {
		s := newService(t, core.Config{Limits: core.Limits{MaxConnections: 31}})
		url = must(s.Listen(url)).URL()
		bystander := newService(t, core.Config{}).connect(t, url)
		receive(t, s.peers)
		for range 30 {
			p, start := dialSocket(t, url), binary.BigEndian.AppendUint32(nil, 64<<20)
			if p.ws != nil {
				start = append(binary.BigEndian.AppendUint64([]byte{0x81, 0xff}, 64<<20), 0, 0, 0, 0)
			}
			check(t, errorOf(p.conn.Write(append(start, strings.Repeat(" ", 5000)...))))
		}
		for range 30 {
			equal(t, receive(t, s.peers).Usage().Bytes < 64<<10, true)
		}
		works(t, bystander)
		failsWith(t, errorOf(newService(t, core.Config{}).Connect(t.Context(), url)), core.CodeUnavailable)
	})
}

func TestImportingHugeAndRecursiveSchemas(t *testing.T) {
	hub := newService(t, core.Config{})
	server, p := rawServer(t, hub, "")
	for _, schema := range []string{`{"$ref":"#"}`, `{"$ref":"file:///absent"}`, `{"title":"` + strings.Repeat("x", 1<<20) + `"}`} {
		outcome := make(chan error, 1)
		go func() { outcome <- errorOf(p.Import(t.Context(), core.ImportOptions{Prefix: fmt.Sprint(len(schema))})) }()
		stream, request := server.acceptRequest("/services/list")
		stream.respond(request.ID, `{"operations":[{"name":"a/b"}]}`)
		stream.end()
		stream, request = server.acceptRequest("/services/schema")
		stream.respond(request.ID, `{"op_type":"query","input_schema":`+schema+`}`)
		if stream.end(); len(schema) > 1<<20 {
			failsWith(t, receive(t, outcome), core.CodeTooLarge)
		} else {
			check(t, receive(t, outcome)) // It is the peer's to check, so it is never compiled here.
		}
	}
}
