//go:build peers

package elixir

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

// These tests are of what the rpc_ex library does and its specification does not say.

// idle is a third of the time that the peer's slow handlers take.
const idle = 600 * time.Millisecond

func newImpatientNode(t *testing.T) *core.Node {
	node, err := core.NewNode(core.Config{Limits: core.Limits{IdleTimeout: idle}})
	check(t, err)
	t.Cleanup(func() { node.Close() })
	return node
}

func TestLibrarysClient(t *testing.T) {
	node := newImpatientNode(t)
	check(t, errors.Join(
		core.Handle(node, core.Operation{Name: "test/callback"}, func(ctx context.Context, n int) (int, error) {
			return core.Call[int](ctx, core.RequestFrom(ctx).Peer(), "client/double", n)
		}),
		core.Handle(node, core.Operation{Name: "rpcex/notify"}, func(ctx context.Context, heard json.RawMessage) (any, error) {
			return nil, core.RequestFrom(ctx).Peer().Cast(ctx, "client/heard", heard)
		}),
		core.HandleSubscription(node, core.Operation{Name: "test/fail_stream"}, func(_ context.Context, details json.RawMessage, _ func(any) error) error {
			return &core.Error{Code: "NO_FILE", Message: "no such file", Details: details}
		}),
	))
	listener, err := node.Listen(loopback)
	check(t, err)
	for _, name := range []string{"stream_error", "notification", "slow_handler", "no_router"} {
		t.Run(name, func(t *testing.T) { runCheck(t, "library", name, listener.URL()) })
	}
}

func TestLibrarysServerRunsASlowCast(t *testing.T) {
	peer, err := newImpatientNode(t).Connect(t.Context(), startServer(t, "library"), core.WithoutReconnect())
	check(t, err)
	defer peer.Close()
	check(t, peer.Cast(t.Context(), "nap", 3*idle.Milliseconds()))
	_, err = core.Call[int](t.Context(), peer, "echo", 1)
	check(t, err)
}

func TestExampleInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/rpcex.md")
	check(t, err)
	example := regexp.MustCompile("(?s)```elixir\n(.*?)```").FindSubmatch(manual)
	if example == nil {
		t.Fatal("the manual has no Elixir example")
	}
	url := start(t, 1, alknet, "serve", loopback)[0]
	code := strings.ReplaceAll(string(example[1]), "ws://127.0.0.1:4000", strings.TrimPrefix(url, "rpcex+"))
	if output, err := command(t, "elixir", "-pa", compiled, "-e", code).CombinedOutput(); err != nil {
		t.Fatalf("%v:\n%.3000s", err, output)
	}
}
