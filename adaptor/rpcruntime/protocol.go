package rpcruntime

import "context"

// A Protocol says which of a service's implementations a call goes to.
type Protocol string

const (
	// ProtocolGrpc selects the handler given to [RegisterGrpcHandler].
	ProtocolGrpc Protocol = "grpc"
	// ProtocolConnectRPC selects the handler given to [RegisterConnectHandler].
	ProtocolConnectRPC Protocol = "connectrpc"
)

type protocolKey struct{}

// WithProtocol returns a context whose calls go to the handlers of protocol.
// There is no default: a call without one fails with [ErrNoProtocol].
func WithProtocol(ctx context.Context, protocol Protocol) context.Context {
	return context.WithValue(ctx, protocolKey{}, protocol)
}

func protocolFrom(ctx context.Context) (Protocol, bool) {
	if ctx == nil {
		return "", false
	}
	protocol, ok := ctx.Value(protocolKey{}).(Protocol)
	return protocol, ok
}
