package rpcbridge

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	"github.com/alknet-go/alknet/core"
)

// A jsonConn is an rpcruntime.Conn that speaks protobuf JSON.
type jsonConn struct {
	request *core.Request
	receive func() (json.RawMessage, error)
	send    func(json.RawMessage) error
}

func (c *jsonConn) Receive(into proto.Message) error {
	data, err := c.receive()
	if err == io.EOF { //nolint:errorlint // A lost connection may wrap io.EOF, and is not the end of the requests.
		return io.EOF
	}
	if err != nil {
		return asContextError(err)
	}
	if err := decode(data, into); err != nil {
		return c.fail(invalidInput("the request is not a valid %s: %v", proto.MessageName(into), err))
	}
	return nil
}

func (c *jsonConn) Send(response proto.Message) error {
	data, err := encode(response)
	if err != nil {
		return c.fail(fmt.Errorf("the response cannot be encoded: %w", err))
	}
	if err := c.send(data); err != nil {
		return asContextError(err)
	}
	return nil
}

// fail ends the request now, or a handler that ignores the error would leave a
// hole in a stream.
func (c *jsonConn) fail(cause error) error {
	_ = c.request.Fail(cause) // It may be over already.
	return asContextError(cause)
}

// asContextError tells the handler that its request is over, as its own framework would.
func asContextError(cause error) error {
	if core.CodeOf(cause) == core.CodeTimeout {
		return context.DeadlineExceeded
	}
	return fmt.Errorf("%w: %s", context.Canceled, cause.Error())
}

// decode takes null, which is what a caller with no input sends, for an empty message.
func decode(data json.RawMessage, into proto.Message) error {
	if _, holdsNull := into.(*structpb.Value); !holdsNull && string(bytes.TrimSpace(data)) == "null" {
		proto.Reset(into)
		return proto.CheckInitialized(into)
	}
	return protojson.Unmarshal(data, into)
}

// encode writes zeros out, since callers have no generated code to fill them in.
func encode(message proto.Message) (json.RawMessage, error) {
	data, err := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(message)
	if err != nil {
		return nil, err
	}
	var compact bytes.Buffer // protojson varies its spaces from build to build.
	err = json.Compact(&compact, data)
	return compact.Bytes(), err
}

// invalidInput bounds its message, which may quote the caller's.
func invalidInput(format string, args ...any) error {
	message := fmt.Sprintf("%.400s", fmt.Sprintf(format, args...))
	return &core.Error{Code: core.CodeInvalidInput, Message: strings.ToValidUTF8(message, "\uFFFD")}
}
