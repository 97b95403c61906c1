package rpcruntime_test

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/grpc"

	"github.com/alknet-go/alknet/adaptor/internal/testpb"
)

type (
	request  = testpb.Request
	response = testpb.Response
)

// A behaviour is a handler's body, for any framework and any shape of method.
// The types below run it behind each generated interface.
type behaviour func(ctx context.Context, c conn) error

type conn struct {
	receive func() (*request, error)
	send    func(*response) error
}

// echo answers each request with its text.
func echo(_ context.Context, c conn) error {
	for {
		req, err := c.receive()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := c.send(&response{Text: req.GetText()}); err != nil {
			return err
		}
	}
}

// join answers once, with the texts of all the requests.
func join(_ context.Context, c conn) error {
	var texts []string
	for {
		req, err := c.receive()
		if errors.Is(err, io.EOF) {
			return c.send(&response{Text: strings.Join(texts, " ")})
		}
		if err != nil {
			return err
		}
		texts = append(texts, req.GetText())
	}
}

func waitForContext(ctx context.Context, _ conn) error {
	<-ctx.Done()
	return ctx.Err()
}

func returning(err error) behaviour {
	return func(context.Context, conn) error { return err }
}

// single runs b for a method that returns its one response.
func (b behaviour) single(ctx context.Context, receive func() (*request, error)) (res *response, err error) {
	err = b(ctx, conn{receive, func(sent *response) error { res = sent; return nil }})
	return res, err
}

func only(req *request) func() (*request, error) {
	received := false
	return func() (*request, error) {
		if received {
			return nil, io.EOF
		}
		received = true
		return req, nil
	}
}

type grpcEcho struct {
	testpb.UnimplementedEchoServer
	run behaviour
}

func (e grpcEcho) Unary(ctx context.Context, req *request) (*response, error) {
	return e.run.single(ctx, only(req))
}

func (e grpcEcho) Upload(s grpc.ClientStreamingServer[request, response]) error {
	return e.run(s.Context(), conn{s.Recv, s.SendAndClose})
}

func (e grpcEcho) Download(req *request, s grpc.ServerStreamingServer[response]) error {
	return e.run(s.Context(), conn{only(req), s.Send})
}

func (e grpcEcho) Chat(s grpc.BidiStreamingServer[request, response]) error {
	return e.run(s.Context(), conn{s.Recv, s.Send})
}

type simpleEcho struct{ run behaviour }

func (e simpleEcho) Unary(ctx context.Context, req *request) (*response, error) {
	return e.run.single(ctx, only(req))
}

func (e simpleEcho) Upload(ctx context.Context, s *connect.ClientStream[request]) (*response, error) {
	return e.run.single(ctx, func() (*request, error) {
		if s.Receive() {
			return s.Msg(), nil
		}
		return nil, cmp.Or(s.Err(), io.EOF)
	})
}

func (e simpleEcho) Download(ctx context.Context, req *request, s *connect.ServerStream[response]) error {
	return e.run(ctx, conn{only(req), s.Send})
}

func (e simpleEcho) Chat(ctx context.Context, s *connect.BidiStream[request, response]) error {
	return e.run(ctx, conn{s.Receive, s.Send})
}

type connectEcho struct{ simpleEcho }

type requestKey struct{}

func (e connectEcho) Unary(ctx context.Context, req *connect.Request[request]) (*connect.Response[response], error) {
	return wrap(e.simpleEcho.Unary(context.WithValue(ctx, requestKey{}, req), req.Msg))
}

func (e connectEcho) Upload(ctx context.Context, s *connect.ClientStream[request]) (*connect.Response[response], error) {
	return wrap(e.simpleEcho.Upload(ctx, s))
}

func (e connectEcho) Download(ctx context.Context, req *connect.Request[request], s *connect.ServerStream[response]) error {
	return e.simpleEcho.Download(context.WithValue(ctx, requestKey{}, req), req.Msg, s)
}

func wrap(res *response, err error) (*connect.Response[response], error) {
	if res == nil {
		return nil, err
	}
	return connect.NewResponse(res), err
}
