// Package interop runs one list of scenarios against the test service of every
// language. `make test-interop` prepares the services.
package interop

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

type (
	raw    = json.RawMessage
	fields = map[string]any
)

type session struct {
	*testing.T
	peer   *core.Peer
	server *exec.Cmd
}

type item struct {
	I   int    `json:"i"`
	Pad string `json:"pad"`
}

type stats struct {
	Running  int `json:"running"`
	Produced int `json:"produced"`
}

func (s session) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s session) gives(operation, input, want string) {
	s.Helper()
	got, err := core.Call[raw](s.Context(), s.peer, operation, raw(input))
	if err != nil || string(got) != want {
		s.Fatalf("%s(%.80s) = %.80s, %v; want %.80s", operation, input, got, err, want)
	}
}

func (s session) fails(operation, input string, code core.Code, options ...core.CallOption) *core.Error {
	s.Helper()
	_, err := core.Call[raw](s.Context(), s.peer, operation, raw(input), options...)
	failure, ok := errors.AsType[*core.Error](err)
	if !ok || failure.Code != code {
		s.Fatalf("%s(%s) gave %v; want %s", operation, input, err, code)
	}
	return failure
}

func (s session) stats() stats {
	s.Helper()
	now, err := core.Call[stats](s.Context(), s.peer, "test/stats", nil)
	s.check(err)
	return now
}

// awaitRunning polls, because the service tells only when asked.
func (s session) awaitRunning(want int) {
	s.Helper()
	for start := time.Now(); s.stats().Running != want; time.Sleep(time.Millisecond) {
		if time.Since(start) > 20*time.Second {
			s.Fatalf("%+v; want %d running", s.stats(), want)
		}
	}
}

func (s session) count(input fields) iter.Seq2[item, error] {
	return core.Subscribe[item](s.Context(), s.peer, "test/count", input)
}

var scenarios = map[string]func(session){
	"echo": func(s session) {
		large := `"` + strings.Repeat("é😀", 1<<19) + `"`
		for _, value := range []string{`null`, `true`, `-1.5`, `9223372036854775808`, `"a\"b"`, `[1,{"a":[]}]`, large} {
			s.gives("test/echo", value, value)
		}
	},
	"add": func(s session) {
		s.gives("test/add", `{ "x": ["}", {"a": 9}], "b": -2e0, "a": 4.5 }`, `2.5`)
		if message := s.fails("test/add", `{"a":1,"b":"2"}`, core.CodeInvalidInput).Message; !strings.Contains(message, "/b") {
			s.Errorf("%q does not name the place", message)
		}
	},
	"errors": func(s session) {
		s.fails("test/absent", `null`, core.CodeNotFound)
		if e := s.fails("test/fail", `{"path":"/a"}`, "FILE_NOT_FOUND"); string(e.Details) != `{"path":"/a"}` || e.Retryable || !e.Remote {
			s.Errorf("got %#v", e)
		}
		if e := s.fails("test/crash", `null`, core.CodeInternal); strings.Contains(e.Message+string(e.Details), "secret") {
			s.Errorf("the detail leaked: %v", e)
		}
	},
	"call a subscription": func(s session) {
		s.gives("test/count", `{"n":1000000000,"size":1}`, `{"i":0,"pad":"x"}`)
		s.awaitRunning(0)
	},
	"subscribe to a query": func(s session) {
		var got []int
		for n, err := range core.Subscribe[int](s.Context(), s.peer, "test/echo", 7) {
			s.check(err)
			got = append(got, n)
		}
		if !slices.Equal(got, []int{7}) {
			s.Errorf("got %v", got)
		}
	},
	"leave early": func(s session) {
		for _, err := range s.count(fields{"n": 1000, "interval_ms": 60_000}) {
			s.check(err)
			s.awaitRunning(1)
			break
		}
		s.awaitRunning(0)
	},
	"cancel many sleeps": func(s session) {
		ctx, cancel := context.WithCancel(s.Context())
		defer cancel()
		results := make(chan []core.BatchResult, 1)
		go func() {
			results <- s.peer.Batch(ctx, slices.Repeat([]core.BatchCall{{Operation: "test/sleep", Input: fields{"ms": 60_000}}}, 1000))
		}()
		s.awaitRunning(1000)
		cancel()
		for _, result := range <-results {
			if core.CodeOf(result.Err) != core.CodeAborted {
				s.Fatal(result.Err)
			}
		}
		s.awaitRunning(0)
	},
	"timeout": func(s session) {
		s.gives("test/sleep", `{"ms":1}`, `null`)
		s.fails("test/sleep", `{"ms":60000}`, core.CodeTimeout, core.WithTimeout(50*time.Millisecond))
		s.awaitRunning(0)
	},
	"call back": func(s session) {
		s.gives("test/callback", `{"operation":"client/double","input":21}`, `42`)
		s.fails("test/callback", `{"operation":"client/absent"}`, core.CodeNotFound)
	},
	"discovery": func(s session) {
		operations, err := s.peer.List(s.Context())
		s.check(err)
		if !slices.Contains(operations, core.OperationSummary{Name: "test/count", Namespace: "test", Type: core.Subscription}) {
			s.Errorf("got %v", operations)
		}
		description, err := s.peer.Schema(s.Context(), "test/fail")
		if err != nil || len(description.Errors) != 1 || description.Errors[0].Code != "FILE_NOT_FOUND" {
			s.Errorf("got %+v, %v", description, err)
		}
	},
	"stalled reader": func(s session) {
		const total = 10_000
		before, next := s.stats().Produced, 0
		for got, err := range s.count(fields{"n": total, "size": 1000}) {
			s.check(err)
			if got.I != next || len(got.Pad) != 1000 {
				s.Fatalf("item %d is %d, with %d bytes", next, got.I, len(got.Pad))
			}
			// Each of these round trips is a chance for the producer to run away.
			for i := 0; next == 0 && i < 300; i++ {
				if ahead := s.stats().Produced - before; ahead > 100 {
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

// stopMidStream comes last, since it ends the server.
func stopMidStream(s session) {
	var last error
	for _, last = range s.count(fields{"n": 1000, "interval_ms": 60_000}) {
		if last == nil {
			s.check(s.server.Process.Signal(syscall.SIGTERM))
		}
	}
	if last == nil {
		s.Error("a cut stream looked complete")
	}
	s.check(s.server.Wait())
	if printed := fmt.Sprint(s.server.Stderr); printed != "" {
		s.Errorf("the server printed %q", printed)
	}
}

func start(t *testing.T, language string) session {
	t.Helper()
	s := session{T: t, server: exec.CommandContext(t.Context(), "./serve", language, "quic://127.0.0.1:0")}
	s.server.Stderr = new(bytes.Buffer)
	output, err := s.server.StdoutPipe()
	s.check(errors.Join(err, s.server.Start()))
	url, err := bufio.NewReader(output).ReadString('\n')
	if errors.Is(err, io.EOF) {
		t.Fatalf("no server; run `make interop` first: %v: %s", s.server.Wait(), s.server.Stderr)
	}

	node, err := core.NewNode(core.Config{})
	s.check(err)
	t.Cleanup(func() { node.Close() })
	s.check(core.Handle(node, core.Operation{Name: "client/double"}, func(_ context.Context, n int) (int, error) { return 2 * n, nil }))
	s.peer, err = node.Connect(t.Context(), url)
	s.check(err)
	return s
}

func TestScenarios(t *testing.T) {
	for _, language := range []string{"go", "c", "python"} {
		t.Run(language, func(t *testing.T) {
			s := start(t, language)
			for name, scenario := range scenarios {
				t.Run(name, func(t *testing.T) { scenario(session{t, s.peer, s.server}) })
			}
			stopMidStream(s)
		})
	}
}
