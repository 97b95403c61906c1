package core_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"iter"
	"log/slog"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/alknet-go/alknet/core"
	"github.com/alknet-go/alknet/core/internal/engine"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type raw = json.RawMessage

const (
	loopback = "quic://127.0.0.1:0"
	// patience bounds every wait. Only a failing test uses it up.
	patience = 30 * time.Second
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got %.300v, want %.300v", any(got), any(want))
	}
}

// failsWith requires an *Error with the code, whose message has each of mentions.
func failsWith(t *testing.T, err error, code core.Code, mentions ...string) *core.Error {
	t.Helper()
	failure, ok := errors.AsType[*core.Error](err)
	if !ok || failure.Code != code {
		t.Fatalf("got %v, want %s", err, code)
	}
	for _, mention := range mentions {
		if !strings.Contains(failure.Message, mention) {
			t.Fatalf("%q does not mention %q", failure.Message, mention)
		}
	}
	return failure
}

func toJSON(value any) raw { return must(json.Marshal(value)) }

var (
	schemes = []string{"quic", "tls", "unix", "ws", "wss"}
	// RpcEx has no aborts, credit, input streams, schemas or tokens for one request, so not every test can have it.
	schemesAndRPCEx = append(slices.Clone(schemes), "rpcex+ws")
)

func isRPCEx(url string) bool { return strings.HasPrefix(url, "rpcex+") }

// forSchemes runs a test for each, with a URL to listen on.
func forSchemes(t *testing.T, schemes []string, test func(t *testing.T, url string)) {
	t.Helper()
	for _, scheme := range schemes {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			test(t, listenURL(t, scheme))
		})
	}
}

func listenURL(t *testing.T, scheme string) string {
	t.Helper()
	if scheme != "unix" {
		return scheme + "://127.0.0.1:0"
	}
	dir := must(os.MkdirTemp("", "")) //nolint:usetesting // A socket's path must be short, and the test's name is not.
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return "unix://" + dir + "/s"
}

func everyTransport(t *testing.T, test func(t *testing.T, url string)) {
	t.Helper()
	forSchemes(t, schemes, test)
}

func errorOf[T any](_ T, err error) error { return err }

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

// eventually polls for a state that has no event.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatal("never: " + what)
		}
	}
}

func collect[T any](items iter.Seq2[T, error]) (all []T, err error) {
	for item, err := range items {
		if err != nil {
			return all, err
		}
		all = append(all, item)
	}
	return all, nil
}

type logBuffer struct {
	sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.Lock()
	defer b.Unlock()
	return b.text.String()
}

// A service is a node with the operations that most tests need.
type service struct {
	*core.Node
	ended    context.Context // with the test
	log      logBuffer
	peers    chan *core.Peer // as they connect
	hanging  chan *core.Request
	stopped  chan error // why each t/hang ended
	echoed   atomic.Int64
	produced atomic.Int64
	counting atomic.Int64
}

type counting struct {
	N    int `json:"n"` // negative for no end
	Size int `json:"size"`
}

type item struct {
	I   int    `json:"i"`
	Pad string `json:"pad"`
}

// newService checks, when the test ends, that its connections hold nothing.
func newService(t *testing.T, config core.Config) *service {
	t.Helper()
	s := &service{ended: t.Context(), peers: make(chan *core.Peer, 256), hanging: make(chan *core.Request, 10_100), stopped: make(chan error, 10_100)}
	var peers sync.Map
	config.Logger = slog.New(slog.NewTextHandler(&s.log, nil))
	config.OnConnect = func(p *core.Peer) {
		peers.Store(p, nil)
		s.peers <- p
	}
	var err error
	s.Node, err = core.NewNode(config)
	check(t, err)
	t.Cleanup(func() {
		s.Close()
		for p := range peers.Range {
			eventually(t, "a closed connection holds nothing", func() bool { return p.(*core.Peer).Usage() == engine.Usage{} })
		}
	})

	check(t, errors.Join(
		core.Handle(s.Node, core.Operation{Name: "t/echo"}, func(_ context.Context, input raw) (raw, error) {
			s.echoed.Add(1)
			return input, nil
		}),
		core.Handle(s.Node, core.Operation{Name: "t/pad"}, func(_ context.Context, size int) (string, error) {
			return strings.Repeat("x", size), nil
		}),
		core.Handle(s.Node, core.Operation{Name: "t/hang"}, func(ctx context.Context, _ raw) (any, error) {
			s.hanging <- core.RequestFrom(ctx)
			<-ctx.Done()
			s.stopped <- context.Cause(ctx)
			return nil, ctx.Err()
		}),
		core.HandleSubscription(s.Node, core.Operation{Name: "t/count"}, func(_ context.Context, in counting, emit func(item) error) error {
			s.counting.Add(1)
			defer s.counting.Add(-1)
			pad := strings.Repeat("x", in.Size)
			for i := 0; i != in.N; i++ {
				if err := emit(item{i, pad}); err != nil {
					return err
				}
				s.produced.Add(1)
			}
			return nil
		}),
	))
	return s
}

func (s *service) listen(t *testing.T) string {
	t.Helper()
	listener, err := s.Listen(loopback)
	check(t, err)
	return listener.URL()
}

func (s *service) connect(t *testing.T, url string, options ...core.ConnectOption) *core.Peer {
	t.Helper()
	peer, err := s.Connect(t.Context(), url, append(options, core.WithoutReconnect())...)
	check(t, err)
	return peer
}

// dial connects a new client to s.
func (s *service) dial(t *testing.T) *core.Peer {
	t.Helper()
	return newService(t, core.Config{}).connect(t, s.listen(t))
}

// works shows that the connection is still good for a call.
func works(t *testing.T, p *core.Peer) {
	t.Helper()
	got, err := core.Call[string](t.Context(), p, "t/echo", "still here")
	check(t, err)
	equal(t, got, "still here")
}

// hang starts t/hang, and returns where its error will come.
func hang(ctx context.Context, p *core.Peer, options ...core.CallOption) <-chan error {
	outcome := make(chan error, 1)
	go func() { outcome <- errorOf(core.Call[raw](ctx, p, "t/hang", nil, options...)) }()
	return outcome
}

type noWake struct{}

func (noWake) Wake() {}

// next polls a stream until it has something.
func next(t *testing.T, s *core.Stream) (value raw, err error) {
	t.Helper()
	eventually(t, "the stream has news", func() bool {
		value, err = s.Poll()
		return value != nil || err != nil
	})
	return value, err
}

// everyRoute runs a test with the dialer calling, the listener calling, and a node calling itself.
func everyRoute(t *testing.T, register func(*core.Node) error, test func(*testing.T, *service, *core.Peer)) {
	t.Helper()
	for _, route := range []string{"dialer calls", "listener calls", "local"} {
		t.Run(route, func(t *testing.T) {
			s := newService(t, core.Config{})
			if register != nil {
				check(t, register(s.Node))
			}
			switch route {
			case "dialer calls":
				test(t, s, s.dial(t))
			case "listener calls":
				caller := newService(t, core.Config{})
				s.connect(t, caller.listen(t))
				test(t, s, receive(t, caller.peers))
			default:
				test(t, s, s.Local())
			}
		})
	}
}
