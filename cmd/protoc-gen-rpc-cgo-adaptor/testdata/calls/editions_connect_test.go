//go:build editions && connectrpc

package calls

import (
	"context"

	"connectrpc.com/connect"

	"example.com/corpus/modern"
	"github.com/alknet-go/alknet/adaptor/rpcruntime"
)

func init() { registered(rpcruntime.RegisterConnectHandler("corpus.modern.Modern", connectModern{})) }

type connectModern struct{}

func (connectModern) Repeat(_ context.Context, req *connect.Request[modern.Count], s *connect.ServerStream[modern.Count]) error {
	return s.Send(req.Msg)
}
