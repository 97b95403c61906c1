package core

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
)

// An OperationType says how an operation answers.
type OperationType = registry.Type

const (
	// Query has one result and no side effects.
	Query = registry.Query
	// Mutation has one result and side effects.
	Mutation = registry.Mutation
	// Subscription has any number of results.
	Subscription = registry.Subscription
)

// An ErrorSpec declares an error code of an operation's own. Its fields are
// Code, Description, Schema (of the error's details) and HTTPStatus.
type ErrorSpec = registry.ErrorSpec

// An Operation is what a handler declares about itself. Only Name is required.
type Operation struct {
	// Name is "service/operation". The service "services" is reserved.
	Name string
	// Type is by default [Query], or with [HandleStream] [Subscription].
	Type OperationType
	// InputSchema is a JSON Schema that each input must match before the
	// handler sees it. A $ref must point inside it.
	InputSchema json.RawMessage
	// OutputSchema is published, and not enforced.
	OutputSchema json.RawMessage
	// Errors are published, and not enforced.
	Errors []ErrorSpec
}

// Handle registers a function as a query or a mutation. Requests run
// concurrently, each with a context that ends when the caller aborts, the
// deadline passes or the connection ends. [RequestFrom] finds the request in it.
//
// An [*Error] that the handler returns reaches the caller. Any other error, or
// a panic, is logged, and the caller gets [CodeInternal] and no detail.
func Handle[In, Out any](n *Node, op Operation, handler func(context.Context, In) (Out, error)) error {
	if op.Type == Subscription {
		return fault.New(CodeInvalidInput, "operation %s: a subscription needs HandleStream", fault.Quote(op.Name))
	}
	return n.Register(op, respondWith(n, handler))
}

// HandleStream registers a function as a subscription, which completes when the
// function returns nil. emit waits while the consumer is behind, and fails once
// the subscription is over. The rest is as for [Handle].
func HandleStream[In, Item any](n *Node, op Operation, handler func(ctx context.Context, input In, emit func(Item) error) error) error {
	if op.Type != "" && op.Type != Subscription {
		return fault.New(CodeInvalidInput, "operation %s: a %s needs Handle", fault.Quote(op.Name), op.Type)
	}
	op.Type = Subscription
	return n.Register(op, inGoroutine(n, func(r *Request, input In) error {
		err := handler(r.Context(), input, func(item Item) error {
			data, err := encode(item)
			if err != nil {
				// Ended here, or a handler that ignores the error would leave a hole.
				err = fmt.Errorf("item cannot be encoded: %w", err)
				_ = r.Fail(err)
				return fault.New(CodeInvalidInput, "%w", err)
			}
			return r.Emit(data)
		})
		if err == nil {
			_ = r.Complete() // If the caller has gone, nobody is left to tell.
		}
		return err
	}))
}

func respondWith[In, Out any](n *Node, handler func(context.Context, In) (Out, error)) func(*Request) {
	return inGoroutine(n, func(r *Request, input In) error {
		output, err := handler(r.Context(), input)
		if err != nil {
			return err
		}
		data, err := encode(output)
		if err != nil {
			return fmt.Errorf("output cannot be encoded: %w", err)
		}
		_ = r.Respond(data) // A failure has been sent to the caller, or the caller has gone.
		return nil
	})
}

var errGoexit = errors.New("the handler's goroutine exited without returning")

// inGoroutine makes a responder of serve, which either ends the request or
// returns the error to end it with.
func inGoroutine[In any](n *Node, serve func(*Request, In) error) func(*Request) {
	run := func(r *Request) {
		err := errGoexit
		defer func() {
			if value := recover(); value != nil {
				err = engine.Panic(value)
			}
			if err != nil {
				_ = r.Fail(err)
			}
		}()
		input, decodeErr := decode[In](r.Input())
		if decodeErr != nil {
			err = fault.New(CodeInvalidInput, "input cannot be decoded: %.300s", decodeErr.Error())
			return
		}
		err = serve(r, input)
	}
	return func(r *Request) { n.handlers.Run(handlerTask{run, r}) }
}

type handlerTask struct {
	run     func(*Request)
	request *Request
}

func (t handlerTask) Run() { t.run(t.request) }

// Register is [Handle] and [HandleStream] without a goroutine per request.
// respond runs on the goroutine that reads the connection, so it must not
// block. It ends the request, or hands it to whatever will.
//
// Operations are registered before the node first listens or connects.
func (n *Node) Register(op Operation, respond func(*Request)) error {
	if registry.Namespace(op.Name) == registry.BuiltinNamespace {
		return fault.New(CodeInvalidInput, "operation %s: the service %q is reserved", fault.Quote(op.Name), registry.BuiltinNamespace)
	}
	return n.register(op, respond)
}

func (n *Node) register(op Operation, respond func(*Request)) error {
	return n.host.Registry.Add(registry.Spec(op), func(r *engine.Request) { respond((*Request)(r)) })
}
