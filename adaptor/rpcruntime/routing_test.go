package rpcruntime_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc/codes"

	"github.com/alknet-go/alknet/adaptor/internal/testpb/testpbadaptor"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

func answering(text string) behaviour {
	return func(_ context.Context, c conn) error { return c.send(&response{Text: text}) }
}

func TestFullMethodConstants(t *testing.T) {
	equal(t, testpbadaptor.Echo_Unary_FullMethod, "/alknet.adaptor.test.Echo/Unary")
	equal(t, testpbadaptor.Echo_Upload_FullMethod, "/alknet.adaptor.test.Echo/Upload")
	equal(t, testpbadaptor.Echo_Download_FullMethod, "/alknet.adaptor.test.Echo/Download")
	equal(t, testpbadaptor.Echo_Chat_FullMethod, "/alknet.adaptor.test.Echo/Chat")
}

func TestProtocolSelectsTheHandler(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		for _, s := range styles {
			s.serve(t, answering(s.name))
		}
		texts, err := m.call(m.route(t), &request{})
		must(t, err)
		hasTexts(t, texts, m.name)
	})
}

// failsToRoute checks that the call fails with want and no other of the package's errors.
func failsToRoute(ctx context.Context, t *testing.T, m method, want error, code codes.Code, mentions string) {
	t.Helper()
	texts, err := m.call(ctx, &request{})
	hasTexts(t, texts)
	hasCode(t, err, code)
	for _, sentinel := range []error{
		rpcruntime.ErrNoProtocol, rpcruntime.ErrUnknownProtocol, rpcruntime.ErrUnsupportedProtocol,
		rpcruntime.ErrNotRegistered, rpcruntime.ErrHandlerType, rpcruntime.ErrInvalidHandle, rpcruntime.ErrPanic,
	} {
		if errors.Is(err, sentinel) != errors.Is(want, sentinel) {
			t.Fatalf("got error %v, want only %v", err, want)
		}
	}
	if !strings.Contains(err.Error(), m.fullMethod) || !strings.Contains(err.Error(), mentions) {
		t.Errorf("error %q does not name %s and %s", err, m.fullMethod, mentions)
	}
}

func TestMissingProtocol(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		m.serve(t, echo)
		for _, ctx := range []context.Context{t.Context(), nil} {
			failsToRoute(ctx, t, m, rpcruntime.ErrNoProtocol, codes.InvalidArgument, "WithProtocol")
		}
	})
}

func TestUnknownProtocol(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		ctx := rpcruntime.WithProtocol(m.serve(t, echo), "thrift")
		failsToRoute(ctx, t, m, rpcruntime.ErrUnknownProtocol, codes.InvalidArgument, `"thrift"`)
	})
}

func TestProtocolThatWasNotGenerated(t *testing.T) {
	for _, shape := range shapes {
		isolated(t, func(t *testing.T) {
			m := shape.in(t, simpleStyle)
			ctx := rpcruntime.WithProtocol(m.serve(t, echo), rpcruntime.ProtocolGrpc)
			failsToRoute(ctx, t, m, rpcruntime.ErrUnsupportedProtocol, codes.Unimplemented, "framework=grpc")
		})
	}
}

func TestHandlerNotRegistered(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		for _, other := range styles {
			if other.name != m.name {
				other.serve(t, echo)
			}
		}
		failsToRoute(m.route(t), t, m, rpcruntime.ErrNotRegistered, codes.Unimplemented, string(m.protocol))
	})
}

func TestHandlerOfTheWrongType(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		must(t, m.register(m.service, &strings.Builder{}))
		failsToRoute(m.route(t), t, m, rpcruntime.ErrHandlerType, codes.Internal, "*strings.Builder does not implement testpb")
	})
}

func TestLookupFindsTheLastHandlerOfItsOwnProtocol(t *testing.T) {
	rpcruntime.ForgetHandlers()
	must(t, rpcruntime.RegisterGrpcHandler("a.B", "first"))
	must(t, rpcruntime.RegisterGrpcHandler("a.B", "second"))
	_, ok := rpcruntime.LookupConnectHandler("a.B")
	equal(t, ok, false)

	must(t, rpcruntime.RegisterConnectHandler("a.B", "third"))
	handler, ok := rpcruntime.LookupGrpcHandler("a.B")
	equal(t, ok && handler == "second", true)
	handler, ok = rpcruntime.LookupConnectHandler("a.B")
	equal(t, ok && handler == "third", true)
}

func TestRegisterRefusesBadArguments(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		for _, name := range []string{"", "/a.B/", "a.B/C"} {
			if err := s.register(name, s.handler(echo)); err == nil || !strings.Contains(err.Error(), "not a service name") {
				t.Errorf("name %q: got error %v", name, err)
			}
		}
		if err := s.register(s.service, nil); err == nil || !strings.Contains(err.Error(), "is nil") {
			t.Errorf("nil handler: got error %v", err)
		}
	})
}

func TestRegisterDuringCalls(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		ctx := m.serve(t, echo)
		var group sync.WaitGroup
		for range 20 {
			group.Go(func() { equal(t, m.register(m.service, m.handler(join)), nil) })
			group.Go(func() {
				texts, err := m.call(ctx, &request{Text: "a"})
				equal(t, err, nil)
				hasTexts(t, texts, "a")
			})
		}
		group.Wait()
	})
}
