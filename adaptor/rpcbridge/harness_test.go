package rpcbridge_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"log/slog"
	"reflect"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/alknet-go/alknet/adaptor/internal/testpb"
	"github.com/alknet-go/alknet/adaptor/internal/testpb/testpbadaptor"
	"github.com/alknet-go/alknet/adaptor/internal/testpb/testpbconnect"
	"github.com/alknet-go/alknet/adaptor/rpcbridge"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
	"github.com/alknet-go/alknet/core"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type (
	request  = testpb.Request
	response = testpb.Response
	raw      = json.RawMessage
)

// A behaviour is a handler's body, for either framework and any shape.
type behaviour func(ctx context.Context, s stream) error

type stream struct {
	receive func() (*request, error)
	send    func(*response) error
	header  func(key string) []string
}

func echo(_ context.Context, s stream) error {
	for {
		req, err := s.receive()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = s.send(&response{Text: req.GetText()})
		}
		if err != nil {
			return err
		}
	}
}

func returning(err error) behaviour { return func(context.Context, stream) error { return err } }

func only(req *request) func() (*request, error) {
	return func() (next *request, err error) {
		if next, req = req, nil; next == nil {
			err = io.EOF
		}
		return next, err
	}
}

type grpcEcho struct {
	testpb.UnimplementedEchoServer
	behaviour
}

func (e grpcEcho) run(ctx context.Context, receive func() (*request, error), send func(*response) error) error {
	return e.behaviour(ctx, stream{receive, send, func(key string) []string { return metadata.ValueFromIncomingContext(ctx, key) }})
}

func (e grpcEcho) Unary(ctx context.Context, req *request) (res *response, err error) {
	err = e.run(ctx, only(req), func(sent *response) error { res = sent; return nil })
	return res, err
}

func (e grpcEcho) Upload(s grpc.ClientStreamingServer[request, response]) error {
	return e.run(s.Context(), s.Recv, s.SendAndClose)
}

func (e grpcEcho) Download(req *request, s grpc.ServerStreamingServer[response]) error {
	return e.run(s.Context(), only(req), s.Send)
}

func (e grpcEcho) Chat(s grpc.BidiStreamingServer[request, response]) error {
	return e.run(s.Context(), s.Recv, s.Send)
}

type connectEcho struct{ run behaviour }

func (e connectEcho) Unary(ctx context.Context, req *connect.Request[request]) (res *connect.Response[response], err error) {
	keep := func(sent *response) error { res = connect.NewResponse(sent); return nil }
	err = e.run(ctx, stream{only(req.Msg), keep, req.Header().Values})
	return res, err
}

func (e connectEcho) Upload(ctx context.Context, s *connect.ClientStream[request]) (res *connect.Response[response], err error) {
	receive := func() (*request, error) {
		req := &request{}
		return req, s.Conn().Receive(req)
	}
	keep := func(sent *response) error { res = connect.NewResponse(sent); return nil }
	err = e.run(ctx, stream{receive, keep, s.RequestHeader().Values})
	return res, err
}

func (e connectEcho) Download(ctx context.Context, req *connect.Request[request], s *connect.ServerStream[response]) error {
	return e.run(ctx, stream{only(req.Msg), s.Send, req.Header().Values})
}

func (e connectEcho) Chat(ctx context.Context, s *connect.BidiStream[request, response]) error {
	return e.run(ctx, stream{s.Receive, s.Send, s.RequestHeader().Values})
}

// A method is one of Echo's, in one framework, on a node of its own.
type method struct {
	*testing.T
	protocol rpcruntime.Protocol
	name     string
	node     *core.Node
	log      logLines
}

// logLines keeps the first lines of a node's log.
type logLines chan string

func (l logLines) Write(line []byte) (int, error) {
	select {
	case l <- string(line):
	default:
	}
	return len(line), nil
}

var allMethods = []string{"Unary", "Upload", "Download", "Chat"}

func each(t *testing.T, names []string, test func(method)) {
	for _, protocol := range []rpcruntime.Protocol{rpcruntime.ProtocolGrpc, rpcruntime.ProtocolConnectRPC} {
		for _, name := range names {
			t.Run(string(protocol)+"/"+name, func(t *testing.T) { test(newMethod(t, protocol, name, rpcbridge.Public)) })
		}
	}
}

func newMethod(t *testing.T, protocol rpcruntime.Protocol, name string, policy rpcbridge.Policy) method {
	log := make(logLines, 16)
	node, err := core.NewNode(core.Config{
		Logger:     slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelError})),
		Identities: []core.IdentityEntry{{ID: "admin", Scopes: []string{"echo"}, Tokens: []string{"key"}}},
	})
	must(t, err)
	t.Cleanup(func() { node.Close() })
	m := method{t, protocol, name, node, log}
	m.serve(echo)
	must(t, testpbadaptor.RegisterEchoOperations(node, protocol, policy))
	return m
}

func (m method) serve(b behaviour) {
	if m.protocol == rpcruntime.ProtocolGrpc {
		must(m.T, rpcruntime.RegisterGrpcHandler(testpbconnect.EchoName, grpcEcho{behaviour: b}))
	} else {
		must(m.T, rpcruntime.RegisterConnectHandler(testpbconnect.EchoName, connectEcho{b}))
	}
}

func (m method) operation() string { return testpbconnect.EchoName + "/" + m.name }

// call makes a whole call with one request, and returns its responses in a row.
func (m method) call(req string, options ...core.CallOption) (string, error) {
	ctx, peer := m.Context(), m.node.Local()
	switch m.name {
	case "Upload":
		call, err := core.Publish[raw](ctx, peer, m.operation(), nil, options...)
		if err != nil {
			return "", err
		}
		_ = call.Send(raw(req)) // The outcome has any failure.
		res, err := call.Finish()
		return string(res), err
	case "Chat":
		call, err := core.Converse[raw](ctx, peer, m.operation(), nil, options...)
		if err != nil {
			return "", err
		}
		_, _ = call.Send(raw(req)), call.CloseSend()
		return collect(call.Items())
	default:
		return collect(core.Subscribe[raw](ctx, peer, m.operation(), raw(req), options...))
	}
}

func collect(items iter.Seq2[raw, error]) (all string, err error) {
	for item, err := range items {
		if err != nil {
			return all, err
		}
		all += string(item)
	}
	return all, nil
}

func (m method) answers(req, want string, options ...core.CallOption) {
	m.Helper()
	got, err := m.call(req, options...)
	must(m.T, err)
	equal(m.T, got, want)
}

func (m method) fails(req string, code core.Code, options ...core.CallOption) core.Error {
	m.Helper()
	_, err := m.call(req, options...)
	failure, ok := errors.AsType[*core.Error](err)
	if !ok || failure.Code != code {
		m.Fatalf("got error %v, want %s", err, code)
	}
	return *failure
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
		t.Errorf("got %v, want %v", got, want)
	}
}

func contains(t *testing.T, text, part string) {
	t.Helper()
	if !strings.Contains(text, part) {
		t.Errorf("%q is missing from %q", part, text)
	}
}
