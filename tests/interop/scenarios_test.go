// Package interop runs one list of scenarios with every language as the client
// of every language. `make test-interop` prepares the services.
package interop

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

var languages = []string{"go", "c", "python", "node"}

type item struct {
	I   int    `json:"i"`
	Pad string `json:"pad"`
}

var slowCount = of("test/count", `{"n":1000,"interval_ms":60000}`)

var scenarios = map[string]func(session){
	"echo": func(s session) {
		values := []string{`null`, `true`, `-1.5`, `9007199254740991`, `"a\"b"`, `[1,{"a":[]}]`, `"` + strings.Repeat("é😀", 1<<18) + `"`}
		if s.client != "node" && s.server != "node" { // JavaScript's numbers are doubles.
			values = append(values, `9223372036854775808`)
		}
		for _, value := range values {
			s.gives(of("test/echo", value), value)
		}
	},
	"add": func(s session) {
		s.gives(of("test/add", `{ "x": ["}", {"a": 9}], "b": -2e0, "a": 4.5 }`), `2.5`)
		if message := s.fails(of("test/add", `{"a":1,"b":"2"}`), core.CodeInvalidInput).Message; !strings.Contains(message, "/b") {
			s.Errorf("%q does not name the place", message)
		}
	},
	"errors": func(s session) {
		s.fails(of("test/absent", `null`), core.CodeNotFound)
		if e := s.fails(of("test/fail", `{"path":"/a"}`), "FILE_NOT_FOUND"); string(e.Details) != `{"path":"/a"}` || e.Retryable || !e.Remote {
			s.Errorf("got %#v", e)
		}
		if e := s.fails(of("test/crash", `null`), core.CodeInternal); strings.Contains(e.Message+string(e.Details), "secret") {
			s.Errorf("the detail leaked: %v", e)
		}
	},
	"call a subscription": func(s session) {
		s.gives(of("test/count", `{"n":1000000000,"size":1}`), `{"i":0,"pad":"x"}`)
		s.awaitRunning(0)
	},
	"subscribe to a query": func(s session) {
		var got []int
		for n, err := range subscribe[int](s, of("test/echo", `7`)) {
			check(s.T, err)
			got = append(got, n)
		}
		if !slices.Equal(got, []int{7}) {
			s.Errorf("got %v", got)
		}
	},
	"leave early": func(s session) {
		for _, err := range subscribe[item](s, slowCount) {
			check(s.T, err)
			s.awaitRunning(1)
			break
		}
		s.awaitRunning(0)
	},
	"cancel many sleeps": func(s session) {
		const sleeps = 500
		ctx, cancel := context.WithCancel(s.Context())
		var callers sync.WaitGroup
		defer s.awaitRunning(0)
		defer callers.Wait()
		defer cancel()
		for range sleeps {
			callers.Go(func() {
				if _, err := call[raw](ctx, s, of("test/sleep", `{"ms":60000}`)); core.CodeOf(err) != core.CodeAborted {
					s.Error(err)
				}
			})
		}
		s.awaitRunning(sleeps)
	},
	"timeout": func(s session) {
		s.gives(of("test/sleep", `{"ms":1}`), `null`)
		s.fails(order{Operation: "test/sleep", Input: raw(`{"ms":60000}`), Timeout: 50}, core.CodeTimeout)
		s.awaitRunning(0)
	},
	"call back": func(s session) {
		s.gives(of("test/callback", `{"operation":"client/double","input":21}`), `42`)
		s.fails(of("test/callback", `{"operation":"client/absent"}`), core.CodeNotFound)
	},
	"discovery": func(s session) {
		listing, err := call[map[string][]core.OperationSummary](s.Context(), s, of("services/list", `{}`))
		if !slices.Contains(listing["operations"], core.OperationSummary{Name: "test/count", Namespace: "test", Type: core.Subscription}) {
			s.Errorf("got %v, %v", listing, err)
		}
		description, err := call[core.OperationDescription](s.Context(), s, of("services/schema", `{"name":"test/fail"}`))
		if err != nil || len(description.Errors) != 1 || description.Errors[0].Code != "FILE_NOT_FOUND" {
			s.Errorf("got %+v, %v", description, err)
		}
	},
	"identity": func(s session) {
		for token, want := range map[string]string{"": `null`, "alk_admin": `"admin"`, "alk_user": `"user"`, "unknown": `null`} {
			s.gives(of("test/whoami", `null`).as(token), want)
		}
	},
	"access": func(s session) {
		admin := of("test/admin", `null`)
		s.gives(admin.as("alk_admin"), `"ok"`)
		s.fails(admin.as("alk_user"), core.CodeForbidden)
		if message := s.fails(admin, core.CodeForbidden).Message; message != "authentication required" {
			s.Errorf("got %q", message)
		}
		s.fails(of("test/hidden", `null`).as("alk_admin"), core.CodeNotFound)
		s.fails(of("services/schema", `{"name":"test/hidden"}`), core.CodeNotFound)
	},
	"composition": func(s session) {
		got, err := call[fields](s.Context(), s, of("test/compose", `{"operation":"test/hidden"}`))
		if parent, _ := got["parent"].(string); err != nil || got["caller"] != "composer" || got["internal"] != true || parent == "" {
			s.Errorf("got %v, %v", got, err)
		}
		s.fails(of("test/compose", `{"operation":"test/admin"}`).as("alk_admin"), core.CodeForbidden)
		s.fails(of("test/compose", `{"operation":"test/echo"}`), core.CodeNotFound)
	},
	"abort cascade": func(s session) {
		abortWhenRunning(s, `{"operation":"test/sleep","input":{"ms":60000}}`)
		s.awaitRunning(0)
	},
	"continue running": func(s session) {
		const sleep = 400 * time.Millisecond
		start := time.Now()
		abortWhenRunning(s, `{"operation":"test/sleep","input":{"ms":400},"policy":"continue-running"}`)
		if s.awaitRunning(0); time.Since(start) < sleep-10*time.Millisecond {
			s.Errorf("the child ended after %v", time.Since(start))
		}
	},
	"input stream": func(s session) {
		numbers := publish(s, "test/sum")
		for n := range 2000 {
			check(s.T, numbers.Send(n))
		}
		if sum, err := numbers.Finish(); string(sum) != "1999000" {
			s.Errorf("got %s, %v", sum, err)
		}
		if sum, err := publish(s, "test/sum").Finish(); string(sum) != "0" {
			s.Errorf("got %s, %v", sum, err)
		}
		for _, operation := range []string{"test/sum", "test/echo"} {
			refused := publish(s, operation)
			_ = refused.Send("not a number")
			if _, err := refused.Finish(); core.CodeOf(err) != core.CodeInvalidInput {
				s.Errorf("%s gave %v", operation, err)
			}
		}
	},
	"two-way stream": func(s session) {
		const inTurn, total = 20, 2000
		chat, next := converse(s, "test/chat"), 0
		check(s.T, chat.Send(0))
		for got, err := range chat.Items() {
			if check(s.T, err); got != next {
				s.Fatalf("item %d is %d", next, got)
			}
			if next++; next < inTurn {
				check(s.T, chat.Send(next))
			} else if next == inTurn {
				go func() {
					for n := inTurn; n < total; n++ {
						if chat.Send(n) != nil {
							break
						}
					}
					_ = chat.CloseSend()
				}()
			}
		}
		if next != total {
			s.Errorf("got %d items", next)
		}
	},
	"cast": func(s session) {
		before := s.stats().Produced
		s.cast(of("test/absent", `null`))
		s.cast(of("test/count", `{"n":1}`))
		s.await("the cast has run", func(now stats) bool { return now == stats{Produced: before + 1} })
	},
	"stalled reader": func(s session) {
		const total, mostAhead = 1500, 500
		before, next := s.stats().Produced, 0
		for got, err := range subscribe[item](s, of("test/count", `{"n":1500,"size":8000}`)) {
			check(s.T, err)
			if got.I != next || len(got.Pad) != 8000 {
				s.Fatalf("item %d is %d, with %d bytes", next, got.I, len(got.Pad))
			}
			// Each of these round trips is a chance for the producer to run away.
			for i := 0; next == 0 && i < 150; i++ {
				if ahead := s.stats().Produced - before; ahead > mostAhead {
					s.Fatalf("the producer is %d items ahead", ahead)
				}
			}
			next++
		}
		if next != total {
			s.Errorf("got %d items", next)
		}
	},
}

func abortWhenRunning(s session, composing string) {
	ctx, cancel := context.WithCancel(s.Context())
	defer cancel()
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_, _ = call[raw](ctx, s, of("test/compose", composing))
	}()
	s.await("the child has started", func(now stats) bool {
		select {
		case <-ended:
			return true
		default:
			return now.Running == 1
		}
	})
}

// stopMidStream comes last, since it ends the server.
func stopMidStream(s session, server *service) {
	var last error
	for _, last = range subscribe[item](s, slowCount) {
		if last == nil {
			server.stop(s.T)
		}
	}
	if last == nil {
		s.Error("a cut stream looked complete")
	}
}

func run(t *testing.T, scheme, client, server string) {
	t.Run(scheme+" "+client+" to "+server, func(t *testing.T) {
		t.Parallel()
		url := scheme + "://127.0.0.1:0"
		if scheme == "unix" {
			url = "unix://" + t.TempDir() + "/s"
		}
		service := serve(t, server, url)
		s := connect(t, client, server, service.url)
		for name, scenario := range scenarios {
			t.Run(name, func(t *testing.T) { scenario(session{t, client, server, s.peer}) })
		}
		stopMidStream(s, service)
	})
}

func TestScenarios(t *testing.T) {
	for _, client := range languages {
		for _, server := range languages {
			run(t, "quic", client, server)
		}
	}
	for shift, scheme := range []string{"tls", "unix", "ws", "wss"} {
		for i, client := range languages {
			run(t, scheme, client, languages[(i+shift)%len(languages)])
		}
	}
}
