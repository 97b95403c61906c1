//go:build editions && grpc

package calls

import (
	"google.golang.org/grpc"

	"example.com/corpus/modern"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

func init() { registered(rpcruntime.RegisterGrpcHandler("corpus.modern.Modern", grpcModern{})) }

type grpcModern struct {
	modern.UnimplementedModernServer
}

func (grpcModern) Repeat(req *modern.Count, s grpc.ServerStreamingServer[modern.Count]) error {
	return s.Send(req)
}
