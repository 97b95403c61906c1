package core

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"time"

	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/fault"
)

// A CallOption adjusts one call or subscription.
type CallOption struct {
	timeout time.Duration
	meta    json.RawMessage
	token   string
}

// WithTimeout sets a deadline, unless the context has an earlier one. Zero sets none.
func WithTimeout(timeout time.Duration) CallOption { return CallOption{timeout: timeout} }

// WithMeta sends a JSON object beside the input, for trace context and the like.
func WithMeta(meta json.RawMessage) CallOption { return CallOption{meta: meta} }

// WithCallToken sends token as this request's auth_token, in place of [WithToken]'s.
func WithCallToken(token string) CallOption { return CallOption{token: token} }

func (p *Peer) params(ctx context.Context, operation string, input any, options []CallOption) (engine.Params, error) {
	params := engine.Params{Operation: operation, Token: p.token}
	params.Deadline, _ = ctx.Deadline()
	for _, option := range options {
		switch {
		case option.timeout != 0:
			if deadline := time.Now().Add(option.timeout); params.Deadline.IsZero() || deadline.Before(params.Deadline) {
				params.Deadline = deadline
			}
		case option.meta != nil:
			params.Meta = option.meta
		case option.token != "":
			params.Token = option.token
		}
	}
	if err := ctx.Err(); err != nil {
		return params, engine.Cancelled(err)
	}
	var err error
	if params.Input, err = encode(input); err != nil {
		return params, fault.New(CodeInvalidInput, "input cannot be encoded: %w", err)
	}
	return params, nil
}

// Call calls an operation of the peer and decodes its output into an Out. The
// end of ctx aborts it. On a subscription, it takes the first item and stops
// the producer.
func Call[Out any](ctx context.Context, p *Peer, operation string, input any, options ...CallOption) (Out, error) {
	params, err := p.params(ctx, operation, input, options)
	if err != nil {
		return decodeResult[Out](nil, err)
	}
	return decodeResult[Out](p.conn.Do(ctx, &params))
}

// Subscribe yields the items of a subscription, and then an error if it did not
// complete. Each range over the sequence sends one request. Leaving the loop, or
// the end of ctx, aborts it. The producer waits while the loop is behind. On a
// query or a mutation, it yields the one result.
func Subscribe[Item any](ctx context.Context, p *Peer, operation string, input any, options ...CallOption) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		w := engine.NewWaiter()
		defer w.Recycle()
		call, err := p.start(ctx, operation, input, options, true, w)
		if err != nil {
			yield(decodeResult[Item](nil, err))
			return
		}
		defer call.Abort(context.Canceled)
		// The loop's body may be what is blocked when ctx ends.
		defer context.AfterFunc(ctx, func() { call.Abort(ctx.Err()) })()
		for {
			data, err := w.Next(ctx, call)
			if isEnd(err) {
				return
			}
			if item, err := decodeResult[Item](data, err); !yield(item, err) || err != nil {
				return
			}
		}
	}
}

// isEnd tells the end of a stream from a failure that merely wraps io.EOF.
func isEnd(err error) bool {
	_, failed := errors.AsType[*Error](err)
	return !failed && errors.Is(err, io.EOF)
}

func (p *Peer) start(
	ctx context.Context, operation string, input any, options []CallOption, subscribe bool, w Waker,
) (*engine.Call, error) {
	params, err := p.params(ctx, operation, input, options)
	if err != nil {
		return nil, err
	}
	params.Subscribe = subscribe
	call, failure := p.conn.Start(&params, w)
	return call, asError(failure)
}

func decodeResult[T any](data []byte, err error) (T, error) {
	var none T
	if err != nil {
		return none, err
	}
	value, err := decode[T](data)
	if err != nil {
		return none, fault.New(CodeInternal, "output cannot be decoded: %w", err)
	}
	return value, nil
}
