package core_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/alknet-go/alknet/core"
)

// smallHeap is for a peer that is refused before it can fill its budget.
const smallHeap = 6 << 20

// stuck registers an operation whose handlers never end, whatever becomes of their requests.
func stuck(t *testing.T, s *service) {
	check(t, s.Register(core.Operation{Name: "t/stuck"}, func(r *core.Request) { context.AfterFunc(s.ended, func() { _ = r.Abort() }) }))
}

func TestFloodOfRequestsAndAborts(t *testing.T) {
	overload{schemes: schemesAndRPCEx, register: stuck, heap: smallHeap}.run(t, func(t *testing.T, s *scene) {
		sent, codes := s.flood(t, false, func(id string) []string {
			return []string{requestFrame(id, "/t/stuck", "1"), `{"type":"call.aborted","id":"` + id + `","payload":{}}`}
		})
		equal(t, codes, map[string]int{"OVER_CAPACITY": sent - tightInFlight})
	})
}

func TestFloodOfCasts(t *testing.T) {
	overload{schemes: schemesAndRPCEx, register: stuck, heap: smallHeap}.run(t, func(t *testing.T, s *scene) {
		sent, codes := s.flood(t, false, func(id string) []string {
			return []string{`{"type":"call.requested","id":"` + id + `","payload":{"operationId":"/t/stuck","input":1,"cast":true}}`}
		})
		equal(t, codes, map[string]int{})
		equal(t, s.service.Stats().Requests.Results[core.CodeOverCapacity] >= uint64(sent-tightInFlight), true)
	})
}

func tokenFrame(id, operation, token string) string {
	return fmt.Sprintf(`{"type":"call.requested","id":%q,"payload":{"operationId":%q,"input":1,"auth_token":%q}}`, id, operation, token)
}

func TestFloodOfBadTokens(t *testing.T) {
	var intrusions atomic.Int64
	guarded := func(t *testing.T, s *service) {
		op := core.Operation{Name: "t/guarded", Access: core.Access{RequiredScopes: []string{"admin"}}}
		check(t, core.Handle(s, op, func(ctx context.Context, _ raw) (string, error) {
			if caller := core.RequestFrom(ctx).Caller(); caller == nil {
				intrusions.Add(1)
			}
			return "in", nil
		}))
	}
	config := core.Config{IdentityProvider: func(_ context.Context, shown core.Credentials) (*core.Identity, error) {
		if shown.Token == "secret" {
			return &core.Identity{ID: "ada", Scopes: []string{"admin"}}, nil
		}
		return nil, nil
	}}
	overload{schemes: schemesAndRPCEx, config: config, register: guarded, heap: smallHeap}.run(t, func(t *testing.T, s *scene) {
		sent, codes := s.flood(t, true, func(id string) []string { return []string{tokenFrame(id, "/t/guarded", "guess"+id)} })
		// Those that come while the provider has its hands full are refused unchecked.
		if codes["FORBIDDEN"] < tightInFlight || codes["FORBIDDEN"]+codes["OVER_CAPACITY"] != sent {
			t.Fatalf("%d guesses got %v", sent, codes)
		}
		equal(t, intrusions.Load(), 0)
		admin := newService(t, core.Config{}).connect(t, s.url, core.WithToken("secret"))
		equal(t, must(core.Call[string](t.Context(), admin, "t/guarded", nil)), "in")
	})
}

func TestFloodOfTokensWhoseCheckHangs(t *testing.T) {
	config := core.Config{IdentityProvider: func(ctx context.Context, shown core.Credentials) (*core.Identity, error) {
		if shown.Token != "" {
			<-ctx.Done()
		}
		return nil, nil
	}}
	overload{schemes: schemes, config: config, heap: smallHeap}.run(t, func(t *testing.T, s *scene) {
		sent, codes := s.flood(t, false, func(id string) []string { return []string{tokenFrame(id, "/t/echo", "guess"+id)} })
		equal(t, codes, map[string]int{"OVER_CAPACITY": sent - tightInFlight})
		equal(t, s.service.echoed.Load(), 0)
	})
}

func TestPeerThatSendsAndNeverReads(t *testing.T) {
	config := core.Config{Limits: core.Limits{StallTimeout: 2 * time.Second}}
	// Beside the budget there are the handlers' own outputs, and QUIC's buffers.
	overload{schemes: schemesAndRPCEx, config: config, heap: 3 * tightBytes}.run(t, func(t *testing.T, s *scene) {
		served := s.servedFromNow()
		var err error
		for i := 0; err == nil; i++ {
			err = s.write(requestFrame(fmt.Sprint(i), "/t/pad", "50000"))
		}
		// The client's own deadline also ends the loop, so the error must be the server's doing.
		reset, _ := errors.AsType[*quic.StreamError](err)
		if (reset == nil || !reset.Remote) && !errors.Is(err, syscall.ECONNRESET) && !errors.Is(err, syscall.EPIPE) {
			t.Fatalf("it was not cut off: %v", err)
		}
		equal(t, served(), true)
	})
}

func TestPeerThatIgnoresCredit(t *testing.T) {
	register := func(t *testing.T, s *service) {
		check(t, s.Register(core.Operation{Name: "t/slow", Type: core.Pub}, func(r *core.Request) {
			context.AfterFunc(r.Context(), func() { _ = r.Abort() })
		}))
	}
	overload{schemes: schemes, register: register, heap: smallHeap}.run(t, func(t *testing.T, s *scene) {
		check(t, s.write(`{"type":"call.requested","id":"a","payload":{"operationId":"/t/slow","once":true,"publish":true}}`))
		_, codes := s.flood(t, false, func(string) []string {
			return []string{`{"type":"call.published","id":"a","payload":{"input":"` + strings.Repeat("x", 2000) + `"}}`}
		})
		equal(t, codes, map[string]int{"OVER_CAPACITY": 1})
	})
}

func TestInputWhoseCheckWouldBeHuge(t *testing.T) {
	register := func(t *testing.T, s *service) {
		check(t, answers(t, s, core.Operation{Name: "t/strings", InputSchema: raw(`{"items":{"type":"string"}}`)}, ""))
	}
	// At 256 bytes for each part, its check would take more than the budget.
	input := "[" + strings.Repeat("0,", tightBytes/200) + "0]"
	overload{schemes: schemesAndRPCEx, register: register, heap: smallHeap}.run(t, func(t *testing.T, s *scene) {
		for i, served := 0, s.servedFromNow(); i == 0 || !served(); i++ {
			check(t, s.write(requestFrame(fmt.Sprint(i), "/t/strings", input)))
			equal(t, strings.Contains(string(must(s.read()).Payload["message"]), "schema check"), true)
		}
	})
}

// declare begins a frame of that size.
func declare(url string, size uint32) []byte {
	const finalText, finalBinary, maskedAndLong = 0x81, 0x82, 0xff
	header := []byte{finalText, maskedAndLong}
	switch {
	case isRPCEx(url):
		header[0] = finalBinary
	case !strings.HasPrefix(url, "ws"):
		return binary.BigEndian.AppendUint32(nil, size)
	}
	return append(binary.BigEndian.AppendUint64(header, uint64(size)), 0, 0, 0, 0) // A mask that changes nothing.
}

func TestManyStreamsEachDeclaringALargeFrameAndTrickling(t *testing.T) {
	const connections, drips, dripSize = 8, 30, 2000
	// All transports together may take less than one frame declares.
	process := capGrowth(t, 48<<20, len(schemesAndRPCEx)*connections*25)
	forSchemes(t, schemesAndRPCEx, func(t *testing.T, url string) {
		s := newService(t, core.Config{Limits: core.Limits{MaxConnections: connections + 1, IdleTimeout: time.Hour}})
		url = must(s.Listen(url)).URL()
		bystander := newService(t, core.Config{}).connect(t, url)
		receive(t, s.peers)
		streamsEach := 1
		if strings.HasPrefix(url, "quic") {
			streamsEach = 4
		}
		var streams []io.Writer
		for range connections {
			p := dialIllBehaved(t, url)
			for range streamsEach {
				stream := p.open()
				check(t, errorOf(stream.Write(declare(url, 64<<20))))
				streams = append(streams, stream)
			}
		}

		drip := []byte(strings.Repeat(" ", dripSize))
		for range drips {
			for _, stream := range streams {
				check(t, errorOf(stream.Write(drip)))
			}
			works(t, bystander) // This also spaces the drips.
		}
		arrived := streamsEach * drips * dripSize
		for range connections {
			p := receive(t, s.peers)
			eventually(t, "the server holds what has arrived", func() bool { return p.Usage().Bytes >= arrived })
			equal(t, p.Usage().Bytes <= 4*arrived, true)
		}
		process.measure()
		failsWith(t, errorOf(newService(t, core.Config{}).Connect(t.Context(), url)), core.CodeUnavailable)
	})
}

// serves answers the service's next request, after the bystander has been served while that waits.
func (s *scene) serves(t *testing.T, operation, output string) envelope {
	t.Helper()
	request, respond := s.accept()
	equal(t, string(request.Payload["operationId"]), `"`+operation+`"`)
	works(t, s.bystander)
	respond(output)
	return request
}

func (s *scene) imports(t *testing.T, prefix, schema string) error {
	t.Helper()
	outcome := make(chan error, 1)
	go func() {
		outcome <- errorOf(s.offender.Import(t.Context(), core.ImportOptions{Prefix: prefix, Shared: true, External: true}))
	}()
	s.serves(t, "/services/list", `{"operations":[{"name":"a/b"}]}`)
	s.serves(t, "/services/schema", `{"op_type":"query","input_schema":`+schema+`}`)
	return receive(t, outcome)
}

func TestImportingHugeAndRecursiveSchemas(t *testing.T) {
	overload{schemes: schemes, heap: tightBytes}.run(t, func(t *testing.T, s *scene) {
		failsWith(t, s.imports(t, "huge", `{"title":"`+strings.Repeat("x", 1<<20)+`"}`), core.CodeTooLarge)

		// An input is the peer's to check, so its schema is never compiled or followed here.
		for name, schema := range map[string]string{
			"itself":  `{"$ref":"#"}`,
			"mutual":  `{"$ref":"#/$defs/a","$defs":{"a":{"allOf":[{"$ref":"#/$defs/b"},{"$ref":"#/$defs/b"}]},"b":{"$ref":"#/$defs/a"}}}`,
			"outside": `{"$ref":"file:///absent"}`,
		} {
			check(t, s.imports(t, name, schema))
			call := must(core.Start(s.bystander, core.ShapeCall, name+"/a/b", raw(`[[1]]`), nil))
			equal(t, string(s.serves(t, "/a/b", "7").Payload["input"]), `[[1]]`)
			equal(t, string(must(call.Receive())), "7")
		}
	})
}
