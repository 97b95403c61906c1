//go:build peers

// Package alkcall_test runs alknet against the Rust crate alkcall, over quinn.
// `make test-outside-peers` builds the program in this folder.
package alkcall_test

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/url"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

const program = "../../../build/peers/alkcall/debug/alkcall-peer"

// A link is a node of ours and its connection to alkcall.
type link struct {
	*core.Peer
	ctx  context.Context
	node *core.Node
	// stopped gets a value when the handler of go/hold is cancelled.
	stopped chan struct{}
}

// eachWay runs a test with either side as the dialer.
func eachWay(t *testing.T, test func(*testing.T, *link)) {
	t.Run("alknet dials", func(t *testing.T) { test(t, connect(t, true)) })
	t.Run("alkcall dials", func(t *testing.T) { test(t, connect(t, false)) })
}

func connect(t *testing.T, weDial bool) *link {
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	t.Cleanup(cancel)
	identity := filepath.Join(t.TempDir(), "listener.pem")
	pin, err := core.CreateIdentityFile(identity)
	must(t, err)

	connected := make(chan *core.Peer, 1)
	config := core.Config{OnConnect: func(p *core.Peer) { connected <- p }}
	if !weDial {
		config.IdentityFile = identity
	}
	node, err := core.NewNode(config)
	must(t, err)
	t.Cleanup(func() { node.Close() })
	l := &link{ctx: ctx, node: node, stopped: make(chan struct{}, 1)}
	must(t, l.register())

	if weDial {
		address, err := bufio.NewReader(start(ctx, t, "listen", identity)).ReadString('\n')
		must(t, err)
		_, err = node.Connect(ctx, "quic://"+strings.TrimSpace(address)+"#"+pin, core.WithoutReconnect())
		must(t, err)
	} else {
		listener, err := node.Listen("quic://127.0.0.1:0")
		must(t, err)
		address, err := url.Parse(listener.URL())
		must(t, err)
		start(ctx, t, "dial", identity, address.Host)
	}
	l.Peer = receive(ctx, t, connected)
	return l
}

// start runs the program until ctx ends, and returns its output.
func start(ctx context.Context, t *testing.T, arguments ...string) io.Reader {
	t.Helper()
	peer := exec.CommandContext(ctx, program, arguments...)
	peer.Stderr = t.Output()
	// The program exits when this closes, so it cannot outlive a killed test.
	_, err := peer.StdinPipe()
	must(t, err)
	stdout, err := peer.StdoutPipe()
	must(t, err)
	must(t, peer.Start())
	t.Cleanup(func() { _ = peer.Wait() })
	return stdout
}

func receive[T any](ctx context.Context, t *testing.T, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-ctx.Done():
		t.Fatal(ctx.Err())
	}
	return value
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func answers[T any](t *testing.T, l *link, operation string, input any, want T) {
	t.Helper()
	got, err := core.Call[T](l.ctx, l.Peer, operation, input)
	must(t, err)
	equal(t, got, want)
}

func failsWith(t *testing.T, l *link, operation string, input any, code core.Code) *core.Error {
	t.Helper()
	output, err := core.Call[json.RawMessage](l.ctx, l.Peer, operation, input)
	failure, ok := errors.AsType[*core.Error](err)
	if !ok || failure.Code != code || !failure.Remote {
		t.Fatalf("got %s, %v, want the peer's %s", output, err, code)
	}
	return failure
}

func upTo(n int) []int {
	numbers := make([]int, n)
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}

// streams expects a subscription to count up to n.
func streams(ctx context.Context, t *testing.T, target core.Target, operation string, n int) {
	t.Helper()
	items := []int{}
	for item, err := range core.Subscribe[int](ctx, target, operation, n) {
		must(t, err)
		items = append(items, item)
	}
	equal(t, items, upTo(n))
}

// sums expects a pub operation to add up n items.
func sums(ctx context.Context, t *testing.T, target core.Target, operation string, n int) {
	t.Helper()
	sum, err := core.Publish[int](ctx, target, operation, nil)
	must(t, err)
	for i := range n {
		must(t, sum.Send(i))
	}
	total, err := sum.Finish()
	must(t, err)
	equal(t, total, n*(n-1)/2)
}
