package main

import "google.golang.org/protobuf/compiler/protogen"

// A function is one that is generated for a method. Its strings may use $Stem,
// $Context, $Req and $Res.
type function struct {
	suffix    string
	signature string
	call      string // Of a method of rpcruntime.Method.
	doc       string // Follows the function's name.
}

var (
	unaryFunctions = []function{{
		signature: "(ctx $Context, req *$Req) (*$Res, error)",
		call:      "Unary(ctx, req)",
		doc:       "calls the handler that is registered for the protocol in ctx.",
	}}

	clientStreamFunctions = []function{{
		suffix:    "Start",
		signature: "(ctx $Context) (uint64, error)",
		call:      "StartClientStream(ctx)",
		doc:       "opens a stream and returns its handle.\nEnd it with ${Stem}Finish, or by ending ctx.",
	}, sendFunction, {
		suffix:    "Finish",
		signature: "(handle uint64) (*$Res, error)",
		call:      "Finish(handle)",
		doc:       "ends the requests and waits for the response.\nThe handle is then invalid.",
	}}

	serverStreamFunctions = []function{{
		signature: "(ctx $Context, req *$Req, onRead func(*$Res) bool, onDone func(error)) error",
		call:      "ServerStream(ctx, req, onRead, onDone)",
		doc: "calls onRead with each response until it returns false.\n" +
			"It then calls onDone exactly once, and returns the same error.",
	}}

	bidiStreamFunctions = []function{{
		suffix:    "Start",
		signature: "(ctx $Context, onRead func(*$Res) bool, onDone func(error)) (uint64, error)",
		call:      "StartBidiStream(ctx, onRead, onDone)",
		doc: "opens a stream and returns its handle.\n" +
			"Another goroutine calls onRead with each response until it returns false.\n" +
			"onDone is called exactly once, even if the stream cannot be opened.",
	}, sendFunction, {
		suffix:    "CloseSend",
		signature: "(handle uint64) error",
		call:      "CloseSend(handle)",
		doc:       "ends the requests.\nThe handle is then invalid, and responses go on until onDone.",
	}}

	sendFunction = function{
		suffix:    "Send",
		signature: "(handle uint64, req *$Req) error",
		call:      "Send(handle, req)",
		doc:       "sends a copy of req, and waits while the handler is behind.",
	}
)

func functionsFor(method *protogen.Method) []function {
	switch client, server := method.Desc.IsStreamingClient(), method.Desc.IsStreamingServer(); {
	case client && server:
		return bidiStreamFunctions
	case client:
		return clientStreamFunctions
	case server:
		return serverStreamFunctions
	default:
		return unaryFunctions
	}
}
