package rpcruntime

import (
	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
)

// asRequest checks what a handler passed to an untyped stream's RecvMsg.
func asRequest[Req any](into any) (*Req, error) {
	req, _ := into.(*Req)
	if req == nil {
		return nil, newError(connect.CodeInternal, "cannot receive into %T: want a non-nil %T", into, req)
	}
	return req, nil
}

// asResponse checks what a handler passed to an untyped stream's SendMsg.
func asResponse[Res any](message any) (*Res, error) {
	res, ok := message.(*Res)
	if !ok {
		return nil, newError(connect.CodeInternal, "cannot send %T: want %T", message, res)
	}
	return orEmpty(res), nil
}

// orEmpty does to a nil message what a trip over the wire would.
func orEmpty[Message any](message *Message) *Message {
	if message == nil {
		return new(Message)
	}
	return message
}

// clone never returns nil.
func clone[Message any](message *Message) *Message {
	copied := new(Message)
	proto.Merge(asMessage(copied), asMessage(message))
	return copied
}

func asMessage(message any) proto.Message { return message.(proto.Message) }
