//go:build grpc

package calls

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/emptypb"

	"example.com/corpus/bare"
	shop "example.com/corpus/shop/v1"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

func init() {
	generated = append(generated, rpcruntime.ProtocolGrpc)
	for _, service := range []grpc.ServiceDesc{
		shop.OrderService_ServiceDesc, shop.Vault_ServiceDesc, shop.Vault_Key_ServiceDesc, shop.Closed_ServiceDesc, bare.Bare_ServiceDesc,
	} {
		registered(rpcruntime.RegisterGrpcHandler(service.ServiceName, grpcServer{}))
	}
}

type grpcServer struct {
	shop.UnimplementedOrderServiceServer
	shop.UnimplementedVaultServer
	shop.UnimplementedVault_KeyServer
	bare.UnimplementedBareServer
}

func (grpcServer) PlaceOrder(_ context.Context, req *shop.Order) (*shop.Order, error) {
	return req, nil
}

func (grpcServer) Range(_ *emptypb.Empty, s grpc.ServerStreamingServer[inner]) error {
	return s.Send(&inner{Text: "a"})
}

func (grpcServer) TakeNotes(s grpc.BidiStreamingServer[inner, note]) error {
	req, err := s.Recv()
	if err != nil {
		return err
	}
	return s.Send(&note{Text: req.Text})
}

func (grpcServer) Key_Put(s grpc.ClientStreamingServer[shop.Order, shop.Order]) error {
	req, err := s.Recv()
	if err != nil {
		return err
	}
	return s.SendAndClose(req)
}

func (grpcServer) Key_PutFinish(context.Context, *shop.Order) (*shop.Order, error) {
	return order(2), nil
}

func (grpcServer) PutSend(context.Context, *shop.Order) (*shop.Order, error) {
	return order(3), nil
}

func (grpcServer) Echo(_ context.Context, req *bare.Ping) (*bare.Ping, error) {
	return req, nil
}
