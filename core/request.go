package core

import (
	"context"
	"encoding/json"

	"github.com/alknet-go/alknet/core/internal/engine"
)

// A Request is a peer's call or subscription that this node serves. It is safe
// for concurrent use.
//
// A function given to [Node.Register] must see to it that Respond, Complete,
// Fail or Abort is called, even after the request was cancelled; until then it
// counts against the connection's limits. Each of the four ends the request,
// whatever it returns. [Handle] and [HandleStream] do that by themselves.
type Request engine.Request

// RequestFrom returns the request of a handler's context, or nil.
func RequestFrom(ctx context.Context) *Request { return (*Request)(engine.RequestFrom(ctx)) }

func (r *Request) inner() *engine.Request { return (*engine.Request)(r) }

// Peer returns the caller, which the handler may call in turn.
func (r *Request) Peer() *Peer {
	p, _ := r.inner().Conn().Owner.(*Peer)
	return p
}

// ID returns the caller's ID for the request, unique among those it has in flight.
func (r *Request) ID() string { return r.inner().ID() }

// Operation returns the operation's name.
func (r *Request) Operation() string { return r.inner().Operation() }

// Input returns valid JSON that matches the operation's schema.
func (r *Request) Input() json.RawMessage { return r.inner().Input() }

// Meta returns the object that the caller sent with [WithMeta], or nil.
func (r *Request) Meta() json.RawMessage { return r.inner().Meta() }

// Context has the request's deadline and ends with it. Its cause is Err.
func (r *Request) Context() context.Context { return r.inner().Context() }

// Err returns nil while the caller waits, and then why it no longer does.
func (r *Request) Err() error { return asError(r.inner().Err()) }

// Watch has w woken when the request is cancelled, and when an item that
// TryEmit turned away may be offered again.
func (r *Request) Watch(w Waker) { r.inner().Watch(w) }

// Respond ends a query or a mutation with its output. Empty stands for null.
func (r *Request) Respond(output json.RawMessage) error { return asError(r.inner().Respond(output)) }

// Emit sends an item of a subscription, and waits while the consumer is behind.
// After an error the subscription is over.
func (r *Request) Emit(item json.RawMessage) error { return asError(r.inner().Emit(item)) }

// TryEmit is Emit that returns false instead of waiting.
func (r *Request) TryEmit(item json.RawMessage) (sent bool, err error) {
	sent, failure := r.inner().TryEmit(item)
	return sent, asError(failure)
}

// Complete ends a subscription after its last item.
func (r *Request) Complete() error { return asError(r.inner().Complete()) }

// Fail ends the request with an error, as a handler does by returning one.
func (r *Request) Fail(err error) error { return asError(r.inner().Fail(err)) }

// Abort ends the request without a result. The caller gets [CodeAborted].
func (r *Request) Abort() error { return asError(r.inner().Abort()) }
