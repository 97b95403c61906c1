package rpcruntime

import (
	"fmt"
	"slices"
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
// Handler interface that protoc-gen-connect-go generates, or of some of its
// methods. A call of any other has the code Unimplemented.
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

// bound tells a handler that lacks some of its service's methods from one of the wrong type altogether.
var bound = boundInterfaces{tests: map[serviceProtocol][]func(any) bool{}}

type serviceProtocol struct {
	service  string
	protocol Protocol
}

// boundInterfaces has a test for each interface that a method of a service was bound to.
type boundInterfaces struct {
	mu    sync.Mutex
	tests map[serviceProtocol][]func(handler any) bool
}

func (b *boundInterfaces) add(service string, protocol Protocol, accepts func(any) bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	key := serviceProtocol{service, protocol}
	b.tests[key] = append(b.tests[key], accepts)
}

func (b *boundInterfaces) anyAccepts(service string, protocol Protocol, handler any) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.ContainsFunc(b.tests[serviceProtocol{service, protocol}], func(accepts func(any) bool) bool { return accepts(handler) })
}
