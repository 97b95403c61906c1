package engine

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/list"
)

var errAnswered = fault.Because(context.Canceled, fault.Aborted, "the request has been answered")

// A Request is a peer's request that we serve. Respond, Complete, Fail and
// Abort each end it, whatever they return, and the host must call one of them
// even if the request was cancelled. It is safe for concurrent use.
type Request struct {
	flight
	entry    *registry.Entry[Responder]
	input    []byte
	meta     []byte
	once     bool // the caller takes only the first result
	credited bool // the caller subscribed, and paces us with credit

	// Guarded by conn.mu.
	err      *fault.Error // why nothing more is sent; nil while it is in flight
	cost     int          // held in the budget; 0 once the host has ended it
	contexts *contexts    // made on first use

	credit  int
	blocked bool // TryEmit turned an item away, and the watcher waits to be woken
	wanted  int  // the size of the item that was last offered
	turn    bool // it has waited in line, so it goes before newcomers
	inLine  list.Link[*Request]
	changed signal
}

// Conn returns the connection that the request came on.
func (r *Request) Conn() *Conn { return r.conn }

// ID returns the caller's ID for the request.
func (r *Request) ID() string { return r.id }

// Operation returns the name that the operation is registered under.
func (r *Request) Operation() string { return r.entry.Name }

// Input returns valid JSON, which the host may keep.
func (r *Request) Input() []byte { return r.input }

// Meta returns a JSON object, or nil.
func (r *Request) Meta() []byte { return r.meta }

// Err returns why the request is over, or nil while it is in flight.
func (r *Request) Err() *fault.Error {
	r.conn.mu.Lock()
	defer r.conn.mu.Unlock()
	return r.err
}

// Watch has w woken when the request is cancelled, and when an item that was
// turned away may be offered again.
func (r *Request) Watch(w Waker) {
	r.conn.mu.Lock()
	defer r.conn.unlock()
	r.waker = w
	if r.err != nil {
		r.conn.wake(w)
	}
}

// Respond ends a query or a mutation with its output.
func (r *Request) Respond(output []byte) *fault.Error {
	if r.entry.Type == registry.Subscription {
		return r.failMisuse(errors.New("a subscription emits items and completes; it does not respond"))
	}
	if err := wire.CheckValue(output, r.conn.host.MaxDepth); err != nil {
		return r.failMisuse(fmt.Errorf("output is %w", err))
	}
	return r.end(func() *fault.Error {
		_, err := r.sendResult(output)
		// Without this, a subscriber could not tell one result from the first of many.
		if err == nil && r.credited {
			r.lane.notify(&wire.Message{Kind: wire.Completed, ID: r.id})
		}
		return err
	})
}

// Complete ends a subscription after its last item.
func (r *Request) Complete() *fault.Error {
	if r.entry.Type != registry.Subscription {
		return r.failMisuse(errors.New("only a subscription completes; respond with an output"))
	}
	return r.endWith(wire.Completed)
}

// Abort ends the request without a result.
func (r *Request) Abort() *fault.Error { return r.endWith(wire.Aborted) }

// Fail ends the request with an error. The peer sees only a *fault.Error as it
// is. Any other may hold secrets, so it is logged and the peer gets INTERNAL.
func (r *Request) Fail(cause error) *fault.Error {
	failure, typed := errors.AsType[*fault.Error](cause)
	// UNAVAILABLE promises that nothing ran. That of a nested call says nothing about this one.
	typed = typed && failure != nil && (failure.Code != fault.Unavailable || failure.Unwrap() == nil)
	_, panicked := errors.AsType[panicError](cause)
	switch {
	case typed && failure.Code == "":
		return r.failMisuse(errors.New("an error needs a code"))
	case typed:
		if err := wire.CheckValue(failure.Details, r.conn.host.MaxDepth); err != nil {
			return r.failMisuse(fmt.Errorf("error details are %w", err))
		}
	case !panicked && !r.deadline.IsZero() && !time.Now().Before(r.deadline):
		failure = timedOut() // The handler saw its context expire before our timer ran.
	default:
		failure = handlerFailed()
		if panicked || r.Err() == nil {
			r.logFailure(cause)
		}
	}
	return r.end(func() *fault.Error { return r.lane.sendError(r.id, failure) })
}

func handlerFailed() *fault.Error { return fault.New(fault.Internal, "internal error") }

func (r *Request) logFailure(cause error) {
	r.conn.host.Log.Error("handler failed", "operation", r.entry.Name, "id", fault.Quote(r.id), "cause", cause)
}

// failMisuse fails the request for a mistake of the host's, and names it to the host.
func (r *Request) failMisuse(mistake error) *fault.Error {
	_ = r.Fail(mistake)
	return fault.New(fault.InvalidInput, "%w", mistake)
}

func (r *Request) endWith(kind wire.Kind) *fault.Error {
	return r.end(func() *fault.Error {
		r.lane.notify(&wire.Message{Kind: kind, ID: r.id})
		return nil
	})
}

// end is the host's last word, which sendLast sends if the caller still waits.
func (r *Request) end(sendLast func() *fault.Error) *fault.Error {
	c := r.conn
	c.mu.Lock()
	defer c.unlock()
	r.waker = nil
	if r.cost > 0 {
		c.account.Release(r.cost)
		c.serving--
		r.cost = 0
	}
	if r.err != nil {
		return r.err
	}
	err := sendLast()
	r.cut(errAnswered)
	return err
}

// sendResult sends an output or an item. If it cannot, the request fails.
func (r *Request) sendResult(value []byte) (int, *fault.Error) {
	size, err := r.lane.send(&wire.Message{Kind: wire.Responded, ID: r.id, Value: value}, budget.Finish)
	if err != nil {
		err.Retryable = false // The handler has run.
		r.cancel(err)
	}
	return size, err
}

// receive handles the caller's abort or credit.
func (r *Request) receive(m *wire.Message) {
	if m.Kind == wire.Aborted {
		r.cut(fault.Because(context.Canceled, fault.Aborted, "aborted by the caller"))
		return
	}
	if r.credit = int(min(int64(r.credit)+int64(m.Credit), wire.MaxCredit)); r.credit > 0 {
		r.unblock()
	}
}

func (r *Request) expire() { r.cancel(timedOut()) }

// cancel tells both the caller and the host that the request has failed.
func (r *Request) cancel(reason *fault.Error) {
	if r.err == nil {
		_ = r.lane.sendError(r.id, reason)
		r.cut(reason)
	}
}

func (r *Request) cut(reason *fault.Error) {
	if r.err != nil {
		return
	}
	r.err = reason
	delete(r.conn.requests, r.id)
	r.land()
	r.leaveLine()
	r.cancelContext()
	r.changed.fire()
	r.conn.wake(r.waker)
}
