package rpcruntime_test

import (
	"context"
	"testing"

	"connectrpc.com/connect"

	"github.com/alknet-go/alknet/adaptor/internal/testpb"
	"github.com/alknet-go/alknet/adaptor/internal/testpb/testpbconnect"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

type (
	grpcGreeter    struct{ testpb.UnimplementedEchoServer }
	connectGreeter struct {
		testpbconnect.UnimplementedEchoHandler
	}
	simpleGreeter struct {
		testpbconnect.UnimplementedSimpleHandler
	}
)

func (grpcGreeter) Unary(_ context.Context, req *request) (*response, error) {
	return &response{Text: "Hello, " + req.GetText()}, nil
}

func (connectGreeter) Unary(_ context.Context, req *connect.Request[request]) (*connect.Response[response], error) {
	return connect.NewResponse(&response{Text: "Hello, " + req.Msg.GetText()}), nil
}

func (simpleGreeter) Unary(_ context.Context, req *request) (*response, error) {
	return &response{Text: "Hello, " + req.GetText()}, nil
}

// The adaptor's cost is the difference between each pair of results.
func BenchmarkUnary(b *testing.B) {
	type unary = func(context.Context, *request) (*response, error)
	callConnect := func(ctx context.Context, req *request) (*response, error) {
		res, err := connectGreeter{}.Unary(ctx, connect.NewRequest(req))
		return res.Msg, err
	}
	for _, pair := range []struct {
		style
		greeter any
		direct  unary
	}{
		{grpcStyle, grpcGreeter{}, grpcGreeter{}.Unary},
		{connectStyle, connectGreeter{}, callConnect},
		{simpleStyle, simpleGreeter{}, simpleGreeter{}.Unary},
	} {
		must(b, pair.register(pair.service, pair.greeter))
		measure := func(call unary) func(*testing.B) {
			return func(b *testing.B) {
				ctx, req := rpcruntime.WithProtocol(b.Context(), pair.protocol), &request{Text: "Ada"}
				b.ReportAllocs()
				for b.Loop() {
					if res, err := call(ctx, req); err != nil || res.GetText() != "Hello, Ada" {
						b.Fatal(res, err)
					}
				}
			}
		}
		b.Run(pair.name+"/direct", measure(pair.direct))
		b.Run(pair.name+"/adaptor", measure(pair.unary))
	}
}
