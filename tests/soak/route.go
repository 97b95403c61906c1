package main

import (
	"context"
	"iter"

	"github.com/alknet-go/alknet/core"
)

type fields = map[string]any

// A route leads to a server, either straight or through another language's relay operations.
type route struct {
	peer    *core.Peer
	relayed bool
}

func (r route) order(relay, operation string, input any) (string, any) {
	if r.relayed {
		return relay, fields{"operation": operation, "input": input}
	}
	return operation, input
}

func call[Out any](ctx context.Context, r route, operation string, input any) (Out, error) {
	operation, input = r.order("relay/call", operation, input)
	return core.Call[Out](ctx, r.peer, operation, input)
}

func subscribe[Item any](ctx context.Context, r route, operation string, input any) iter.Seq2[Item, error] {
	operation, input = r.order("relay/subscribe", operation, input)
	return core.Subscribe[Item](ctx, r.peer, operation, input)
}

func publish(ctx context.Context, r route, operation string) (*core.Publication[int], error) {
	operation, input := r.order("relay/publish", operation, nil)
	return core.Publish[int](ctx, r.peer, operation, input)
}

func converse(ctx context.Context, r route, operation string) (*core.Conversation[int], error) {
	operation, input := r.order("relay/duplex", operation, nil)
	return core.Converse[int](ctx, r.peer, operation, input)
}
