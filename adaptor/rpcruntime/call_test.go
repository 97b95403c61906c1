package rpcruntime_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"runtime"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

func TestEveryShapeCarriesMessages(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		texts, err := m.call(m.serve(t, echo), &request{Text: "hello"})
		must(t, err)
		hasTexts(t, texts, "hello")
	})
}

func TestNilRequestIsEmpty(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		texts, err := m.call(m.serve(t, func(_ context.Context, c conn) error {
			req, err := c.receive()
			return errors.Join(err, c.send(&response{Text: req.Text + "!"}))
		}), nil)
		must(t, err)
		hasTexts(t, texts, "!")
	})
}

func TestUnaryHandlerThatReturnsNothing(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		res, err := s.unary(s.serve(t, returning(nil)), &request{})
		if s.name == connectStyle.name {
			hasCode(t, err, codes.Internal) // Over a wire too, only a nil message is an empty one.
			return
		}
		must(t, err)
		equal(t, res != nil, true)
	})
}

func TestHandlerErrorsArriveUntouched(t *testing.T) {
	detailed, err := status.New(codes.NotFound, "no such thing").WithDetails(&request{Text: "thing"})
	must(t, err)
	eachMethod(t, shapes, func(t *testing.T, m method) {
		for _, sent := range []error{
			detailed.Err(),
			connect.NewError(connect.CodePermissionDenied, errors.New("not yours")),
			connect.NewError(connect.CodeUnavailable, context.DeadlineExceeded),
			errors.New("no status"),
		} {
			texts, err := m.call(m.serve(t, returning(sent)), &request{})
			hasTexts(t, texts)
			equal(t, err, sent)
		}
	})
}

func TestHandlersOwnContextErrorGetsACode(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		sent := fmt.Errorf("query: %w", context.DeadlineExceeded)
		_, err := m.call(m.serve(t, returning(sent)), &request{})
		is(t, err, sent)
		hasCode(t, err, codes.DeadlineExceeded)
	})
}

func TestHandlerPanicIsAnError(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		_, err := m.call(m.serve(t, func(context.Context, conn) error { panic("boom") }), &request{})
		is(t, err, rpcruntime.ErrPanic)
		hasCode(t, err, codes.Internal)
		equal(t, strings.Contains(err.Error(), "call_test.go"), true)
		equal(t, status.Convert(err).Message(), "panic in "+m.fullMethod)
		equal(t, strings.Contains(err.Error(), "boom"), true)
	})
}

func TestHandlerErrorThatPanicsWhenUnwrapped(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		_, err := m.call(m.serve(t, returning((*fs.PathError)(nil))), &request{})
		is(t, err, rpcruntime.ErrPanic)
	})
}

func TestHandlersContextEndsWithTheCall(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		var handlerCtx context.Context
		_, err := m.call(m.serve(t, func(ctx context.Context, c conn) error {
			handlerCtx = ctx
			return echo(ctx, c)
		}), &request{})
		must(t, err)
		is(t, handlerCtx.Err(), context.Canceled)
	})
}

func TestStreamHandlerThatEndsItsGoroutine(t *testing.T) {
	eachMethod(t, streamShapes, func(t *testing.T, m method) {
		_, err := m.call(m.serve(t, func(context.Context, conn) error { runtime.Goexit(); return nil }), &request{})
		hasCode(t, err, codes.Internal)
	})
}

func TestEndedContextNeverReachesTheHandler(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		ctx, cancel := context.WithCancel(m.serve(t, func(context.Context, conn) error {
			t.Error("the handler ran")
			return nil
		}))
		cancel()
		_, err := m.call(ctx, &request{})
		is(t, err, context.Canceled)
		hasCode(t, err, codes.Canceled)
	})
}

func TestDeadlineReachesHandlerAndCaller(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		deadline := time.Now().Add(time.Minute)
		ctx, cancel := context.WithDeadline(m.serve(t, func(ctx context.Context, c conn) error {
			seen, _ := ctx.Deadline()
			equal(t, seen.Equal(deadline), true)
			return waitForContext(ctx, c)
		}), deadline)
		defer cancel()
		_, err := m.call(ctx, &request{})
		is(t, err, context.DeadlineExceeded)
		hasCode(t, err, codes.DeadlineExceeded)
	})
}

func TestStreamDoesNotWaitForAHandlerThatIgnoresItsContext(t *testing.T) {
	eachMethod(t, streamShapes, func(t *testing.T, m method) {
		release := make(chan struct{})
		defer close(release)
		ctx, cancel := context.WithTimeout(m.serve(t, func(context.Context, conn) error { <-release; return nil }), time.Minute)
		defer cancel()
		_, err := m.call(ctx, &request{})
		hasCode(t, err, codes.DeadlineExceeded)
	})
}

func TestHandlerMayCallAnotherService(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		inner := simpleStyle
		if m.name == inner.name {
			inner = connectStyle
		}
		inner.serve(t, echo)
		texts, err := m.call(m.serve(t, func(ctx context.Context, c conn) error {
			texts, err := callChat(rpcruntime.WithProtocol(ctx, inner.protocol), t, inner, &request{Text: "inner"})
			return errors.Join(err, c.send(&response{Text: strings.Join(texts, " ")}))
		}), &request{})
		must(t, err)
		hasTexts(t, texts, "inner")
	})
}

func TestOutgoingMetadataIsTheHandlersHeaders(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		ctx := m.serve(t, func(ctx context.Context, c conn) error {
			if m.protocol == rpcruntime.ProtocolGrpc {
				hasTexts(t, metadata.ValueFromIncomingContext(ctx, "token"), "a", "b")
				hasTexts(t, metadata.ValueFromIncomingContext(ctx, "trace-bin"), "\xff")
			} else {
				header := connectHeader(ctx)
				hasTexts(t, header.Values("Token"), "a", "b")
				hasTexts(t, header.Values("Trace-Bin"), connect.EncodeBinaryHeader([]byte{0xff}))
			}
			forwarded, _ := metadata.FromOutgoingContext(ctx)
			equal(t, len(forwarded), 0)
			return echo(ctx, c)
		})
		// The last pair would spoil the request if it reached Connect's own negotiation.
		ctx = metadata.AppendToOutgoingContext(ctx, "token", "a", "token", "b", "trace-bin", "\xff", "connect-timeout-ms", "x")
		_, err := m.call(ctx, &request{})
		must(t, err)
	})
}

func connectHeader(ctx context.Context) http.Header {
	if req, ok := ctx.Value(requestKey{}).(connect.AnyRequest); ok {
		return req.Header()
	}
	info, _ := connect.CallInfoForHandlerContext(ctx)
	return info.RequestHeader()
}

func TestGrpcHandlerHasAServersContext(t *testing.T) {
	for _, shape := range shapes {
		isolated(t, func(t *testing.T) {
			ctx := grpcStyle.serve(t, func(ctx context.Context, c conn) error {
				name, _ := grpc.Method(ctx)
				equal(t, name, "/"+echoName+"/"+shape.method)
				incoming, ok := metadata.FromIncomingContext(ctx)
				equal(t, ok && len(incoming) == 0, true)
				md := metadata.Pairs("key", "value")
				return errors.Join(grpc.SetHeader(ctx, md), grpc.SendHeader(ctx, md), grpc.SetTrailer(ctx, md), echo(ctx, c))
			})
			// What the caller itself was sent is not for the handler.
			_, err := shape.call(metadata.NewIncomingContext(ctx, metadata.Pairs("token", "a")), t, grpcStyle, &request{})
			must(t, err)
		})
	}
}

func TestConnectHandlerHasCallInfo(t *testing.T) {
	for _, s := range []style{connectStyle, simpleStyle} {
		for _, shape := range shapes {
			isolated(t, func(t *testing.T) {
				_, err := shape.call(s.serve(t, func(ctx context.Context, c conn) error {
					info, _ := connect.CallInfoForHandlerContext(ctx)
					equal(t, info.Spec().Procedure, "/"+s.service+"/"+shape.method)
					equal(t, info.Spec().Schema != nil, true)
					info.ResponseTrailer().Set("Key", "value")
					again, _ := connect.CallInfoForHandlerContext(ctx)
					equal(t, again.ResponseTrailer().Get("Key"), "value")
					return echo(ctx, c)
				}), t, s, &request{})
				must(t, err)
			})
		}
	}
}
