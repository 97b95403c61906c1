package rpcex_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/core"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type raw = json.RawMessage

const (
	loopback = "rpcex+ws://127.0.0.1:0"
	// patience bounds every wait. Only a failing test uses it up.
	patience = 10 * time.Second
)

var identities = []core.IdentityEntry{{ID: "ada", Scopes: []string{"admin"}, Tokens: []string{"secret"}}}

// A service is a node with the operations that the tests share.
type service struct {
	*core.Node
	notes   chan string   // the inputs of test/note and rpcex/notify
	release chan struct{} // lets test/wait return
	peers   chan *core.Peer
	lost    chan *core.Error
}

func newService(t *testing.T, config core.Config) *service {
	t.Helper()
	s := &service{
		notes: make(chan string, 16), release: make(chan struct{}),
		peers: make(chan *core.Peer, 64), lost: make(chan *core.Error, 64),
	}
	config.OnConnect = func(p *core.Peer) { s.peers <- p }
	config.OnDisconnect = func(_ *core.Peer, reason *core.Error) { s.lost <- reason }
	var err error
	s.Node, err = core.NewNode(config)
	check(t, err)
	t.Cleanup(func() { s.Close() })

	note := func(_ context.Context, input raw) (any, error) {
		s.notes <- string(input)
		return nil, nil
	}
	whoami := func(ctx context.Context, _ raw) (any, error) {
		if caller := core.RequestFrom(ctx).Caller(); caller != nil {
			return caller.ID, nil
		}
		return nil, nil
	}
	for name, handler := range map[string]func(context.Context, raw) (any, error){
		"test/note": note, "rpcex/notify": note, "test/whoami": whoami,
		"test/echo":  func(_ context.Context, input raw) (any, error) { return input, nil },
		"test/meta":  func(ctx context.Context, _ raw) (any, error) { return string(core.RequestFrom(ctx).Meta()), nil },
		"test/crash": func(context.Context, raw) (any, error) { panic("secret") },
		"test/fail": func(_ context.Context, input raw) (any, error) {
			return nil, &core.Error{Code: "NO_FILE", Message: "no such file", Details: input}
		},
		"test/wait": func(context.Context, raw) (any, error) {
			select {
			case <-s.release:
			case <-t.Context().Done():
			}
			return "late", nil
		},
	} {
		check(t, core.Handle(s, core.Operation{Name: name}, handler))
	}
	check(t, core.Handle(s, core.Operation{Name: "test/admin", Access: core.Access{RequiredScopes: []string{"admin"}}}, whoami))
	check(t, core.Handle(s, core.Operation{Name: "test/parse"}, func(_ context.Context, text string) (raw, error) { return raw(text), nil }))
	check(t, core.HandleSubscription(s, core.Operation{Name: "test/each"}, func(_ context.Context, items []string, emit func(raw) error) error {
		for _, item := range items {
			if item == "fail" {
				return &core.Error{Code: "BROKEN", Message: "it broke"}
			}
			if err := emit(raw(item)); err != nil {
				return err
			}
		}
		return nil
	}))
	check(t, core.HandleSubscription(s, core.Operation{Name: "test/failStream"}, func(_ context.Context, input raw, _ func(raw) error) error {
		return &core.Error{Code: "NO_FILE", Message: "no such file", Details: input}
	}))
	return s
}

func (s *service) listen(t *testing.T, url string, options ...core.ListenOptions) string {
	t.Helper()
	listener, err := s.Listen(url, options...)
	check(t, err)
	return listener.URL()
}

func (s *service) connect(t *testing.T, url string, options ...core.ConnectOption) *core.Peer {
	t.Helper()
	peer, err := s.Connect(t.Context(), url, options...)
	check(t, err)
	return peer
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %.300s, want %.300s", fmt.Sprint(got), fmt.Sprint(want))
	}
}

func mentions(t *testing.T, text, mention string) {
	t.Helper()
	if !strings.Contains(text, mention) {
		t.Fatalf("%.300q does not mention %q", text, mention)
	}
}

func failsWith(t *testing.T, err error, code core.Code, mention string) *core.Error {
	t.Helper()
	failure, ok := errors.AsType[*core.Error](err)
	if !ok || failure.Code != code {
		t.Fatalf("got %v, want %s", err, code)
	}
	mentions(t, failure.Message, mention)
	return failure
}

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(patience):
		t.Fatal("nothing came")
		panic("unreachable")
	}
}

// An outcome has a call's result or a subscription's items, with spaces between them.
type outcome struct {
	output string
	err    error
}

func (o outcome) is(t *testing.T, want string) {
	t.Helper()
	check(t, o.err)
	equal(t, o.output, want)
}

func call(t *testing.T, peer *core.Peer, operation, input string, options ...core.CallOption) outcome {
	output, err := core.Call[raw](t.Context(), peer, operation, raw(input), options...)
	return outcome{string(output), err}
}

func subscribe(t *testing.T, peer *core.Peer, operation, input string) outcome {
	return collect(core.Subscribe[raw](t.Context(), peer, operation, raw(input), core.WithTimeout(patience)))
}

func collect(items iter.Seq2[raw, error]) (o outcome) {
	for item, err := range items {
		o = outcome{strings.TrimSpace(o.output + " " + string(item)), err}
	}
	return o
}

// background runs f while the test plays the peer.
func background[T any](f func() T) <-chan T {
	done := make(chan T, 1)
	go func() { done <- f() }()
	return done
}
