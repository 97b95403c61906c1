package core

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/internal/interception"
)

// Handle registers a function as a query or a mutation. Requests run
// concurrently, each with a context that ends when the caller aborts, the
// deadline passes or the connection ends. [RequestFrom] finds the request in it.
//
// An [*Error] that the handler returns reaches the caller. Any other error, or
// a panic, is logged, and the caller gets [CodeInternal] and no detail.
func Handle[In, Out any](at Registrar, op Operation, handler func(context.Context, In) (Out, error)) error {
	return register(at, op, []OperationType{Query, Mutation}, respondWith(handler))
}

// HandleSubscription registers a function as a subscription, which completes when the
// function returns nil. emit waits while the consumer is behind, and fails once
// the subscription is over. The rest is as for [Handle].
func HandleSubscription[In, Item any](at Registrar, op Operation, handler func(ctx context.Context, input In, emit func(Item) error) error) error {
	return register(at, op, []OperationType{Subscription}, func(ctx context.Context, r *Request, to answerer, input In) error {
		return completeUnless(to, handler(ctx, input, emitTo[Item](r)))
	})
}

// HandlePub registers a function that takes a stream of items and gives one
// output. items yields an error if the stream did not complete. The caller waits
// while the handler is behind. The rest is as for [Handle].
func HandlePub[In, Item, Out any](
	at Registrar, op Operation, handler func(ctx context.Context, input In, items iter.Seq2[Item, error]) (Out, error),
) error {
	return register(at, op, []OperationType{Pub}, func(ctx context.Context, r *Request, to answerer, input In) error {
		output, err := handler(ctx, input, receiveAll[Item](r))
		return respond(to, output, err)
	})
}

// HandleDuplex registers a function with a stream in each direction: items as
// for [HandlePub], and emit as for [HandleSubscription].
func HandleDuplex[In, Item, Out any](
	at Registrar, op Operation, handler func(ctx context.Context, input In, items iter.Seq2[Item, error], emit func(Out) error) error,
) error {
	return register(at, op, []OperationType{Duplex}, func(ctx context.Context, r *Request, to answerer, input In) error {
		return completeUnless(to, handler(ctx, input, receiveAll[Item](r), emitTo[Out](r)))
	})
}

// A server either answers the request, or returns the error to end it with.
type server[In any] func(context.Context, *Request, answerer, In) error

// An answerer takes a handler's answer. It is the request itself, unless an
// interceptor in another language is to see the answer first.
type answerer interface {
	Respond(output json.RawMessage) error
	Complete() error
}

func register[In any](at Registrar, op Operation, types []OperationType, serve server[In]) error {
	if op.Type = cmp.Or(op.Type, types[0]); !slices.Contains(types, op.Type) {
		return fault.New(CodeInvalidInput, "operation %s: this kind of handler serves a %s, and not a %s", fault.Quote(op.Name), types[0], op.Type)
	}
	return at.Register(op, inGoroutine(at.owner(), serve))
}

func respondWith[In, Out any](handler func(context.Context, In) (Out, error)) server[In] {
	return func(ctx context.Context, _ *Request, to answerer, input In) error {
		output, err := handler(ctx, input)
		return respond(to, output, err)
	}
}

func respond[Out any](to answerer, output Out, err error) error {
	if err != nil {
		return err
	}
	buffer := newScratch()
	defer buffer.recycle()
	data, err := encode(buffer, output)
	if err != nil {
		return fmt.Errorf("output cannot be encoded: %w", err)
	}
	_ = to.Respond(data) // A failure has been sent to the caller, or the caller has gone.
	return nil
}

func completeUnless(to answerer, err error) error {
	if err == nil {
		_ = to.Complete() // If the caller has gone, nobody is left to tell.
	}
	return err
}

func emitTo[Item any](r *Request) func(Item) error {
	return func(item Item) error {
		buffer := newScratch()
		defer buffer.recycle()
		data, err := encode(buffer, item)
		if err != nil {
			// Ended here, or a handler that ignores the error would leave a hole.
			err = fmt.Errorf("item cannot be encoded: %w", err)
			_ = r.Fail(err)
			return fault.New(CodeInvalidInput, "%w", err)
		}
		return r.Emit(data)
	}
}

func receiveAll[Item any](r *Request) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		for {
			var item Item
			data, err := r.Receive()
			if isEnd(err) {
				return
			}
			if err == nil {
				if item, err = decode[Item](data); err != nil {
					err = undecodable("item", err)
					_ = r.Fail(err) // As in emitTo.
				}
			}
			if !yield(item, err) || err != nil {
				return
			}
		}
	}
}

func undecodable(what string, cause error) error {
	return fault.New(CodeInvalidInput, "%s cannot be decoded: %.300s", what, cause.Error())
}

var errGoexit = errors.New("the handler's goroutine exited without returning")

func inGoroutine[In any](n *Node, serve server[In]) func(*Request) {
	// An interceptor may leave the handler running on another goroutine.
	keepsInput := isRaw[In]() || len(n.config.IncomingInterceptors) > 0
	decodeAndServe := func(ctx context.Context, r *Request, to answerer) error {
		input, err := decode[In](r.inner().Input(keepsInput))
		if err != nil {
			return undecodable("input", err)
		}
		return serve(ctx, r, to, input)
	}
	run := func(r *Request) {
		err := errGoexit
		defer func() {
			if value := recover(); value != nil {
				err = engine.Panic(value)
			}
			if err != nil {
				_ = r.Fail(err)
			}
			r.inner().ReleaseInput()
		}()
		if len(n.config.IncomingInterceptors) == 0 || r.inner().Entry().Control {
			err = decodeAndServe(r.Context(), r, r)
		} else {
			err = n.interceptIncoming(r, func(ctx context.Context) error {
				if run := interception.From(ctx); run != nil {
					return decodeAndServe(ctx, r, run)
				}
				return decodeAndServe(ctx, r, r)
			})
		}
	}
	return func(r *Request) { n.handlers.Run(handlerTask{run, r}) }
}

type handlerTask struct {
	run     func(*Request)
	request *Request
}

func (t handlerTask) Run() { t.run(t.request) }
