//go:build connectrpc

package calls

import (
	"context"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/types/known/emptypb"

	"example.com/corpus/bare"
	shop "example.com/corpus/shop/v1"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

func init() {
	generated = append(generated, rpcruntime.ProtocolConnectRPC)
	for _, service := range []string{"corpus.shop.v1.order_service", "corpus.shop.v1.Vault", "corpus.shop.v1.Vault_Key", "Bare"} {
		registered(rpcruntime.RegisterConnectHandler(service, connectHandler{}))
	}
}

type (
	connectHandler struct{}
	orderRequest   = connect.Request[shop.Order]
	orderResponse  = connect.Response[shop.Order]
)

func (connectHandler) PlaceOrder(_ context.Context, req *orderRequest) (*orderResponse, error) {
	return connect.NewResponse(req.Msg), nil
}

func (connectHandler) Range(_ context.Context, _ *connect.Request[emptypb.Empty], s *connect.ServerStream[inner]) error {
	return s.Send(&inner{Text: "a"})
}

func (connectHandler) TakeNotes(_ context.Context, s *connect.BidiStream[inner, note]) error {
	req, err := s.Receive()
	if err != nil {
		return err
	}
	return s.Send(&note{Text: req.Text})
}

func (connectHandler) Key_Put(_ context.Context, s *connect.ClientStream[shop.Order]) (*orderResponse, error) {
	s.Receive()
	return connect.NewResponse(s.Msg()), s.Err()
}

func (connectHandler) Key_PutFinish(context.Context, *orderRequest) (*orderResponse, error) {
	return connect.NewResponse(order(2)), nil
}

func (connectHandler) PutSend(context.Context, *orderRequest) (*orderResponse, error) {
	return connect.NewResponse(order(3)), nil
}

func (connectHandler) Echo(_ context.Context, req *connect.Request[bare.Ping]) (*connect.Response[bare.Ping], error) {
	return connect.NewResponse(req.Msg), nil
}
