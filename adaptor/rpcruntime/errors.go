package rpcruntime

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"

	"connectrpc.com/connect"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Calls return these wrapped, so test for them with [errors.Is].
var (
	// ErrNoProtocol means that the context did not come from [WithProtocol].
	ErrNoProtocol = errors.New("the context carries no protocol")
	// ErrUnknownProtocol means that the protocol is neither [ProtocolGrpc] nor
	// [ProtocolConnectRPC].
	ErrUnknownProtocol = errors.New("unknown protocol")
	// ErrUnsupportedProtocol means that the plugin's framework option left the
	// protocol out.
	ErrUnsupportedProtocol = errors.New("unsupported protocol")
	// ErrNotRegistered means that the service has no handler for the protocol.
	ErrNotRegistered = errors.New("no handler is registered")
	// ErrHandlerType means that the handler lacks the service's interface. Its
	// code is Unimplemented if a Connect handler has other methods of the service.
	ErrHandlerType = errors.New("the handler has the wrong type")
	// ErrInvalidHandle means that the handle is not that of a stream of this
	// method which is still open for sending.
	ErrInvalidHandle = errors.New("invalid stream handle")
	// ErrPanic means that a handler or a callback panicked. The error's text has
	// the value and the stack, and its status has neither.
	ErrPanic = errors.New("panic")
)

// A codedError has a status in the form that each framework looks for.
type codedError struct {
	coded *connect.Error
	// cause may say more than the status, which a server may pass to its own client.
	cause error
}

func newError(code connect.Code, format string, args ...any) error {
	cause := fmt.Errorf(format, args...)
	return &codedError{connect.NewError(code, cause), cause}
}

func (e *codedError) Error() string { return e.cause.Error() }

func (e *codedError) Unwrap() []error { return []error{e.coded, e.cause} }

func (e *codedError) GRPCStatus() *status.Status {
	return status.New(codes.Code(e.coded.Code()), e.coded.Message()) // Both number their codes alike.
}

func panicError(where string, value any) error {
	summary := fmt.Errorf("%w in %s", ErrPanic, where)
	return &codedError{connect.NewError(connect.CodeInternal, summary), fmt.Errorf("%w: %v\n\n%s", summary, value, debug.Stack())}
}

// withContextCode gives a context's error the code that either framework's
// server would. Other errors, and those with a status already, are unchanged.
func withContextCode(err error) error {
	var coded *connect.Error
	switch {
	case errors.Is(err, context.Canceled):
		coded = connect.NewError(connect.CodeCanceled, context.Canceled)
	case errors.Is(err, context.DeadlineExceeded):
		coded = connect.NewError(connect.CodeDeadlineExceeded, context.DeadlineExceeded)
	default:
		return err
	}
	_, hasGrpcStatus := status.FromError(err)
	_, hasConnectCode := errors.AsType[*connect.Error](err)
	if hasGrpcStatus || hasConnectCode {
		return err
	}
	return &codedError{coded, err}
}

// guard runs foreign code and passes its outcome to done, even if it panics or
// ends its goroutine.
func guard(where string, run func() error, done func(error)) {
	var err error
	returned := false
	defer func() {
		if value := recover(); value != nil {
			err = panicError(where, value)
		} else if !returned {
			err = newError(connect.CodeInternal, "%s ended its goroutine without returning", where)
		}
		done(err)
	}()
	err = run()
	returned = true
}
