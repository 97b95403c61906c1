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

// A service is tests/interop/serve, running.
type service struct {
	cmd    *exec.Cmd
	stderr bytes.Buffer
	url    string
}

func serve(t *testing.T, language, url string) *service {
	t.Helper()
	s := &service{cmd: exec.CommandContext(t.Context(), "./serve", language, url)}
	s.cmd.Stderr = &s.stderr
	output, err := s.cmd.StdoutPipe()
	check(t, errors.Join(err, s.cmd.Start()))
	line, err := bufio.NewReader(output).ReadString('\n')
	if errors.Is(err, io.EOF) {
		t.Fatalf("no server; run `make interop` first: %v: %s", s.cmd.Wait(), &s.stderr)
	}
	s.url = strings.TrimSpace(line)
	return s
}

func (s *service) stop(t *testing.T) {
	t.Helper()
	check(t, s.cmd.Process.Signal(syscall.SIGTERM))
	if err := s.cmd.Wait(); err != nil || s.stderr.Len() > 0 {
		t.Errorf("%v ended with %v, and printed %q", s.cmd, err, &s.stderr)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A session is one client's connection to one server. A client in Go is this
// process. Any other is that language's service, which relays what we order.
type session struct {
	*testing.T
	client, server string
	peer           *core.Peer
}

func connect(t *testing.T, client, server, url string) session {
	t.Helper()
	node, err := core.NewNode(core.Config{})
	check(t, err)
	t.Cleanup(func() { node.Close() })
	check(t, core.Handle(node, core.Operation{Name: "client/double"}, func(_ context.Context, n int) (int, error) { return 2 * n, nil }))
	s := session{T: t, client: client, server: server}
	if client == "go" {
		s.peer, err = node.Connect(t.Context(), url)
		check(t, err)
		return s
	}
	s.peer, err = node.Connect(t.Context(), serve(t, client, "quic://127.0.0.1:0").url)
	check(t, err)
	_, err = core.Call[raw](t.Context(), s.peer, "relay/connect", fields{"url": url})
	check(t, err)
	return s
}

// An order is a call for the client to make.
type order struct {
	Operation string `json:"operation"`
	Input     raw    `json:"input"`
	Timeout   int    `json:"timeout_ms,omitempty"`
	Token     string `json:"token,omitempty"`
}

func of(operation, input string) order { return order{Operation: operation, Input: raw(input)} }

func (o order) as(token string) order {
	o.Token = token
	return o
}

func (s session) route(relay string, o order) (operation string, input any, options []core.CallOption) {
	if s.client != "go" {
		return relay, o, nil
	}
	return o.Operation, o.Input, []core.CallOption{core.WithTimeout(time.Duration(o.Timeout) * time.Millisecond), core.WithCallToken(o.Token)}
}

func call[Out any](ctx context.Context, s session, o order) (Out, error) {
	operation, input, options := s.route("relay/call", o)
	return core.Call[Out](ctx, s.peer, operation, input, options...)
}

func subscribe[Item any](s session, o order) iter.Seq2[Item, error] {
	operation, input, options := s.route("relay/subscribe", o)
	return core.Subscribe[Item](s.Context(), s.peer, operation, input, options...)
}

func publish(s session, operation string) *core.Publication[raw] {
	s.Helper()
	operation, input, _ := s.route("relay/publish", of(operation, `null`))
	publication, err := core.Publish[raw](s.Context(), s.peer, operation, input)
	check(s.T, err)
	return publication
}

func converse(s session, operation string) *core.Conversation[int] {
	s.Helper()
	operation, input, _ := s.route("relay/duplex", of(operation, `null`))
	conversation, err := core.Converse[int](s.Context(), s.peer, operation, input)
	check(s.T, err)
	return conversation
}

func (s session) cast(o order) {
	s.Helper()
	if s.client == "go" {
		check(s.T, s.peer.Cast(s.Context(), o.Operation, o.Input))
		return
	}
	_, err := core.Call[raw](s.Context(), s.peer, "relay/cast", o)
	check(s.T, err)
}

func (s session) gives(o order, want string) {
	s.Helper()
	if got, err := call[raw](s.Context(), s, o); err != nil || string(got) != want {
		s.Fatalf("%s(%.80s) = %.80s, %v; want %.80s", o.Operation, o.Input, got, err, want)
	}
}

func (s session) fails(o order, code core.Code) *core.Error {
	s.Helper()
	_, err := call[raw](s.Context(), s, o)
	failure, ok := errors.AsType[*core.Error](err)
	if !ok || failure.Code != code {
		s.Fatalf("%s(%s) gave %v; want %s", o.Operation, o.Input, err, code)
	}
	return failure
}

type stats struct {
	Running  int `json:"running"`
	Produced int `json:"produced"`
}

func (s session) stats() stats {
	s.Helper()
	now, err := call[stats](s.Context(), s, of("test/stats", `null`))
	check(s.T, err)
	return now
}

// await polls, because the service tells only when asked.
func (s session) await(what string, holds func(stats) bool) {
	s.Helper()
	for start := time.Now(); !holds(s.stats()); time.Sleep(time.Millisecond) {
		if time.Since(start) > 20*time.Second {
			s.Fatalf("%+v; never: %s", s.stats(), what)
		}
	}
}

func (s session) awaitRunning(want int) {
	s.Helper()
	s.await(fmt.Sprint(want, " running"), func(now stats) bool { return now.Running == want })
}
