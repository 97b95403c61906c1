package rpcbridge_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/alknet-go/alknet/adaptor/internal/testpb/testpbadaptor"
	"github.com/alknet-go/alknet/adaptor/internal/testpb/testpbconnect"
	"github.com/alknet-go/alknet/adaptor/rpcbridge"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
	"github.com/alknet-go/alknet/core"
)

const empty = `{"text":""}`

func TestEveryShapeCarriesProtobufJSON(t *testing.T) {
	each(t, allMethods, func(m method) {
		m.answers(`{ "text": "<é>" }`, `{"text":"<é>"}`)
		m.answers(`{}`, empty)
		m.answers(`null`, empty)
	})
}

func TestBadRequestsAreNamed(t *testing.T) {
	each(t, allMethods, func(m method) {
		contains(m.T, m.fails(`{"txet":"a"}`, core.CodeInvalidInput).Message, "txet")
		// The schema lets half of a surrogate pair by.
		contains(m.T, m.fails(`{"text":"\ud800"}`, core.CodeInvalidInput).Message, "is not a valid alknet.adaptor.test.Request")
	})
}

func TestIgnoredBadMessageStillFailsTheCall(t *testing.T) {
	each(t, []string{"Chat"}, func(m method) {
		m.serve(func(ctx context.Context, s stream) error { _ = echo(ctx, s); return nil })
		m.fails(`{"text":"\ud800"}`, core.CodeInvalidInput)
		m.serve(func(_ context.Context, s stream) error { _ = s.send(&response{Text: "\xff"}); return nil })
		m.fails(`{}`, core.CodeInternal)
	})
}

func TestClientStreamRefusesARequestAsItsInput(t *testing.T) {
	each(t, []string{"Upload"}, func(m method) {
		call, err := core.Publish[raw](m.Context(), m.node.Local(), m.operation(), raw(`{"text":"a"}`))
		must(m.T, err)
		_, err = call.Finish()
		equal(m.T, core.CodeOf(err), core.CodeInvalidInput)
	})
}

func TestClientStreamNeedsAResponse(t *testing.T) {
	each(t, []string{"Upload"}, func(m method) {
		m.serve(returning(nil))
		_, err := m.call(`{}`)
		contains(m.T, string(core.CodeOf(err)), "INTERNAL")
	})
}

func TestTwoWayStreamTakesTurns(t *testing.T) {
	each(t, []string{"Chat"}, func(m method) {
		call, err := core.Converse[raw](m.Context(), m.node.Local(), m.operation(), nil)
		must(m.T, err)
		must(m.T, call.Send(raw(`{"text":"0"}`)))
		turns := 0
		for item, err := range call.Items() {
			must(m.T, err)
			equal(m.T, string(item), fmt.Sprintf(`{"text":"%d"}`, turns))
			if turns++; turns < 3 {
				must(m.T, call.Send(map[string]string{"text": fmt.Sprint(turns)}))
			} else {
				must(m.T, call.CloseSend())
			}
		}
		equal(m.T, turns, 3)
	})
}

func TestAbortReachesTheHandlerAsCanceled(t *testing.T) {
	each(t, []string{"Upload", "Chat"}, func(m method) {
		started, heard := make(chan struct{}), make(chan error, 1)
		m.serve(func(_ context.Context, s stream) error {
			close(started)
			_, err := s.receive()
			heard <- err
			return err
		})
		ctx, abort := context.WithCancel(m.Context())
		defer abort()
		var err error
		if m.name == "Upload" {
			_, err = core.Publish[raw](ctx, m.node.Local(), m.operation(), nil)
		} else {
			_, err = core.Converse[raw](ctx, m.node.Local(), m.operation(), nil)
		}
		must(m.T, err)
		<-started
		abort()
		equal(m.T, status.Code(<-heard), codes.Canceled)
	})
}

func TestDeadlineIsATimeout(t *testing.T) {
	each(t, allMethods, func(m method) {
		m.serve(func(ctx context.Context, _ stream) error {
			<-ctx.Done()
			return status.FromContextError(ctx.Err()).Err()
		})
		m.fails(`{}`, core.CodeTimeout, core.WithTimeout(10*time.Millisecond))
	})
}

func TestMetaIsIncomingMetadata(t *testing.T) {
	each(t, allMethods, func(m method) {
		binary := map[rpcruntime.Protocol]string{rpcruntime.ProtocolGrpc: "\x00\x01", rpcruntime.ProtocolConnectRPC: "AAE"}[m.protocol]
		m.serve(func(ctx context.Context, s stream) error {
			for key, want := range map[string][]string{
				"one": {"a"}, "many": {"b", "c"}, "other": {`{"n":1}`}, "none": nil, "id-bin": {binary},
			} {
				equal(m.T, s.header(key), want)
			}
			outgoing, _ := metadata.FromOutgoingContext(ctx)
			equal(m.T, len(outgoing), 0)
			return echo(ctx, s)
		})
		m.answers(`{}`, empty, core.WithMeta(raw(`{"One":"a","many":["b","c"],"other":{ "n": 1 },"none":null,"id-bin":"AAE="}`)))
	})
}

func TestMetaThatNoHeaderCouldCarry(t *testing.T) {
	each(t, []string{"Unary"}, func(m method) {
		for meta, want := range map[string]string{
			`{":authority":"a"}`: `key ":authority"`,
			`{"a":"b\r\nc"}`:     "control character",
			`{"a-bin":"!"}`:      "base64",
		} {
			contains(m.T, m.fails(`{}`, core.CodeInvalidInput, core.WithMeta(raw(meta))).Message, want)
		}
	})
}

func TestPolicyGuardsEachMethod(t *testing.T) {
	policy := func(fullMethod string, op *core.Operation) {
		switch fullMethod {
		case testpbadaptor.Echo_Upload_FullMethod:
			op.Internal = true
		case testpbadaptor.Echo_Chat_FullMethod:
			op.Access.RequiredScopes = []string{"echo"}
		}
	}
	m := newMethod(t, rpcruntime.ProtocolGrpc, "Unary", policy)
	m.answers(`{}`, empty)
	m.name = "Upload"
	m.fails(`{}`, core.CodeNotFound)
	m.name = "Chat"
	m.fails(`{}`, core.CodeForbidden)
	m.serve(func(ctx context.Context, s stream) error {
		return s.send(&response{Text: core.RequestFrom(ctx).Caller().ID})
	})
	m.answers(`{}`, `{"text":"admin"}`, core.WithCallToken("key"))
}

func TestOperationsAreDescribed(t *testing.T) {
	each(t, allMethods, func(m method) {
		described, err := m.node.Local().Schema(m.Context(), m.operation())
		must(m.T, err)
		want := map[string]core.OperationType{"Unary": core.Mutation, "Upload": core.Pub, "Download": core.Subscription, "Chat": core.Duplex}[m.name]
		equal(m.T, described.Type, want)
		requests := described.InputSchema
		if want.Receives() {
			requests = described.PublishSchema
		}
		contains(m.T, string(requests), "test.Request")
		contains(m.T, string(described.OutputSchema), "test.Response")
		equal(m.T, len(described.Errors), 16)
	})
}

func TestRegistrationFailsEarly(t *testing.T) {
	node := newMethod(t, rpcruntime.ProtocolGrpc, "Unary", rpcbridge.Public).node
	register := testpbadaptor.RegisterSimpleOperations
	contains(t, fmt.Sprint(register(node, rpcruntime.ProtocolConnectRPC, nil)), "the policy is nil")
	contains(t, fmt.Sprint(register(nil, rpcruntime.ProtocolConnectRPC, rpcbridge.Public)), "no node")
	for protocol, want := range map[rpcruntime.Protocol]error{
		rpcruntime.ProtocolConnectRPC: rpcruntime.ErrNotRegistered,
		rpcruntime.ProtocolGrpc:       rpcruntime.ErrUnsupportedProtocol,
		"thrift":                      rpcruntime.ErrUnknownProtocol,
	} {
		if err := register(node, protocol, rpcbridge.Public); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", protocol, err, want)
		}
	}
	contains(t, fmt.Sprint(testpbadaptor.RegisterEchoOperations(node, rpcruntime.ProtocolGrpc, rpcbridge.Public)), "Echo/Unary")
}

type onlyUnary struct{}

func (onlyUnary) Unary(_ context.Context, req *request) (*response, error) {
	return &response{Text: req.GetText()}, nil
}

func TestConnectHandlerWithSomeOfTheMethods(t *testing.T) {
	node, err := core.NewNode(core.Config{})
	must(t, err)
	defer node.Close()
	register := func(handler any) error {
		must(t, rpcruntime.RegisterConnectHandler(testpbconnect.EchoName, handler))
		return testpbadaptor.RegisterEchoOperations(node, rpcruntime.ProtocolConnectRPC, rpcbridge.Public)
	}
	equal(t, errors.Is(register("no handler"), rpcruntime.ErrHandlerType), true)
	must(t, register(onlyUnary{}))

	got, err := method{T: t, name: "Unary", node: node}.call(`{"text":"a"}`)
	must(t, err)
	contains(t, got, `"a"`)
	for _, name := range allMethods[1:] {
		m := method{T: t, name: name, node: node}
		equal(t, m.fails(`{}`, "GRPC_UNIMPLEMENTED").Message, "/"+m.operation()+" is not implemented")
	}
}
