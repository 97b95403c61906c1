package core

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/registry"
)

// An OperationSummary has an operation's Name, Namespace and Type.
type OperationSummary = registry.Summary

// An OperationDescription adds Visibility, InputSchema, OutputSchema, Errors
// and AccessControl to an [OperationSummary].
type OperationDescription = registry.Description

type schemaQuery struct {
	Name string `json:"name"`
}

// List returns the peer's operations.
func (p *Peer) List(ctx context.Context, options ...CallOption) ([]OperationSummary, error) {
	listing, err := Call[registry.Listing](ctx, p, registry.ListOperation, struct{}{}, options...)
	return listing.Operations, err
}

// Schema returns what one of the peer's operations declares.
func (p *Peer) Schema(ctx context.Context, operation string, options ...CallOption) (OperationDescription, error) {
	return Call[OperationDescription](ctx, p, registry.SchemaOperation, schemaQuery{operation}, options...)
}

func (n *Node) registerBuiltins() error {
	operations := &n.host.Registry
	list := func(context.Context, json.RawMessage) (registry.Listing, error) {
		return operations.List(), nil
	}
	describe := func(_ context.Context, query schemaQuery) (*registry.Description, error) {
		return operations.Describe(query.Name)
	}
	return errors.Join(
		n.register(Operation{Name: registry.ListOperation}, respondWith(n, list)),
		n.register(Operation{
			Name:        registry.SchemaOperation,
			InputSchema: json.RawMessage(`{"type":"object","properties":{"name":{"type":"string"}},"required":["name"]}`),
		}, respondWith(n, describe)),
		operations.AddUnlisted(registry.Spec{Name: engine.NegotiateOperation}, engine.AnswerNegotiation),
	)
}
