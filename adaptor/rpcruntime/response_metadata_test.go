package rpcruntime_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/alknet-go/alknet/adaptor/internal/testpb"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

// setResponseMetadata sets the header Who, and a binary trailer.
func setResponseMetadata(ctx context.Context, protocol rpcruntime.Protocol, who string) error {
	if protocol == rpcruntime.ProtocolGrpc {
		return errors.Join(grpc.SetHeader(ctx, metadata.Pairs("Who", who)), grpc.SetTrailer(ctx, metadata.Pairs("sum-bin", "\xff")))
	}
	info, _ := connect.CallInfoForHandlerContext(ctx)
	info.ResponseHeader().Set("Who", who)
	info.ResponseTrailer().Set("Sum-Bin", connect.EncodeBinaryHeader([]byte{0xff}))
	return nil
}

func hasResponseMetadata(t *testing.T, got *rpcruntime.ResponseMetadata, who string) {
	t.Helper()
	equal(t, fmt.Sprint(map[string][]string(got.Header())), "map[who:["+who+"]]")
	equal(t, fmt.Sprint(map[string][]string(got.Trailer())), "map[sum-bin:[\xff]]")
}

func TestResponseMetadataComesWithEitherOutcome(t *testing.T) {
	failure := errors.New("failed")
	eachMethod(t, shapes, func(t *testing.T, m method) {
		for want, then := range map[error]behaviour{nil: echo, failure: returning(failure)} {
			ctx, got := rpcruntime.WithResponseMetadata(m.serve(t, func(ctx context.Context, c conn) error {
				return errors.Join(setResponseMetadata(ctx, m.protocol, "me"), then(ctx, c))
			}))
			_, err := m.call(ctx, &request{})
			is(t, err, want)
			hasResponseMetadata(t, got, "me")
		}
	})
}

func TestResponseHeadersComeBeforeTheFirstResponse(t *testing.T) {
	eachStyle(t, func(t *testing.T, s style) {
		ctx, got := rpcruntime.WithResponseMetadata(s.serve(t, func(ctx context.Context, c conn) error {
			return errors.Join(setResponseMetadata(ctx, s.protocol, "me"), echo(ctx, c), waitForContext(ctx, c))
		}))
		is(t, s.download(ctx, &request{}, func(*response) bool {
			hasTexts(t, got.Header().Get("who"), "me")
			return false
		}, func(error) {}), context.Canceled)
	})
}

func TestResponseMetadataOfAnInnerCallStaysThere(t *testing.T) {
	eachMethod(t, shapes, func(t *testing.T, m method) {
		inner := simpleStyle
		if m.name == inner.name {
			inner = grpcStyle
		}
		inner.serve(t, func(ctx context.Context, c conn) error {
			return errors.Join(setResponseMetadata(ctx, inner.protocol, "inner"), echo(ctx, c))
		})
		ctx, got := rpcruntime.WithResponseMetadata(m.serve(t, func(ctx context.Context, c conn) error {
			_, err := inner.unary(rpcruntime.WithProtocol(ctx, inner.protocol), &request{})
			return errors.Join(err, setResponseMetadata(ctx, m.protocol, "outer"), echo(ctx, c))
		}))
		_, err := m.call(ctx, &request{})
		must(t, err)
		hasResponseMetadata(t, got, "outer")
	})
}

// These set their metadata on the framework's own types, and not through the context.
type (
	grpcLabeller    struct{ testpb.UnimplementedEchoServer }
	connectLabeller struct{ connectEcho }
)

func (grpcLabeller) Upload(s grpc.ClientStreamingServer[request, response]) error {
	s.SetTrailer(metadata.Pairs("sum-bin", "\xff"))
	return errors.Join(s.SetHeader(metadata.Pairs("who", "a")), s.SendHeader(metadata.Pairs("who", "b")), s.SendAndClose(nil))
}

func (connectLabeller) Unary(context.Context, *connect.Request[request]) (*connect.Response[response], error) {
	res := connect.NewResponse(&response{})
	res.Header()["Who"] = []string{"a", "b"}
	res.Trailer().Set("Sum-Bin", connect.EncodeBinaryHeader([]byte{0xff}))
	return res, nil
}

func (l connectLabeller) Upload(ctx context.Context, _ *connect.ClientStream[request]) (*connect.Response[response], error) {
	return l.Unary(ctx, nil)
}

func TestResponseMetadataOnStreamsAndResponses(t *testing.T) {
	for _, test := range []struct {
		style
		labeller any
		shape    shape
	}{{grpcStyle, grpcLabeller{}, shapes[1]}, {connectStyle, connectLabeller{}, shapes[0]}, {connectStyle, connectLabeller{}, shapes[1]}} {
		isolated(t, func(t *testing.T) {
			must(t, test.register(test.service, test.labeller))
			ctx, got := rpcruntime.WithResponseMetadata(test.route(t))
			_, err := test.shape.call(ctx, t, test.style, &request{})
			must(t, err)
			hasResponseMetadata(t, got, "a b")
		})
	}
}
