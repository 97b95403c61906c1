package rpcruntime

import (
	"fmt"
	"sync"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// Each maps a service's name to its handler.
var grpcHandlers, connectHandlers sync.Map

// RegisterGrpcHandler makes handler the gRPC implementation of a service, named
// with its package: "greet.v1.Greeter". handler implements the Server interface
// that protoc-gen-go-grpc generates.
//
// It is safe at any time. It replaces an earlier handler, which still completes
// the calls that it has begun.
func RegisterGrpcHandler(serviceName string, handler any) error {
	return register(&grpcHandlers, serviceName, handler)
}

// RegisterConnectHandler is [RegisterGrpcHandler] for an implementation of the
// Handler interface that protoc-gen-connect-go generates.
func RegisterConnectHandler(serviceName string, handler any) error {
	return register(&connectHandlers, serviceName, handler)
}

// LookupGrpcHandler returns what [RegisterGrpcHandler] was last given for a service.
func LookupGrpcHandler(serviceName string) (handler any, ok bool) {
	return grpcHandlers.Load(serviceName)
}

// LookupConnectHandler returns what [RegisterConnectHandler] was last given for a service.
func LookupConnectHandler(serviceName string) (handler any, ok bool) {
	return connectHandlers.Load(serviceName)
}

func register(handlers *sync.Map, serviceName string, handler any) error {
	if !protoreflect.FullName(serviceName).IsValid() {
		return fmt.Errorf(`%q is not a service name such as "greet.v1.Greeter"`, serviceName)
	}
	if handler == nil {
		return fmt.Errorf("the handler for %s is nil", serviceName)
	}
	handlers.Store(serviceName, handler)
	return nil
}
