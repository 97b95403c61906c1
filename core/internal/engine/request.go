package engine

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/trust"
	"github.com/alknet-go/alknet/core/internal/wire"
)

var errAnswered = fault.Because(context.Canceled, fault.Aborted, "the request has been answered")

// A Request is a peer's request that we serve. Respond, Complete, Fail and
// Abort each end it, whatever they return, and the host must call one of them
// even if the request was cancelled. It is safe for concurrent use.
type Request struct {
	flight
	entry    *Entry
	input    []byte
	meta     []byte
	parent   *Request // nil unless it is nested
	once     bool     // the caller takes only the first result
	cast     bool     // it takes none
	credited bool     // it subscribed, and paces us with credit

	// Only the checks before the responder write these.
	caller     *trust.Identity
	token      string // until the provider has been asked
	identified bool
	strayItems bool // the caller means to publish, and the operation takes no items

	inputUse atomic.Uint32

	// Its descendants read these, from under the locks of their own connections.
	over, cancelled atomic.Bool

	// Guarded by conn.mu.
	err      *fault.Error // why nothing more is sent; nil while it is in flight
	cost     int          // held in the budget; 0 once the host has ended it
	contexts *contexts    // made on first use
	session  *Layer
}

// Conn returns the connection that the request came on.
func (r *Request) Conn() *Conn { return r.conn }

// ID returns the caller's ID for the request.
func (r *Request) ID() string { return r.id }

// Entry returns the operation.
func (r *Request) Entry() *Entry { return r.entry }

// Parent returns the request that invoked this one, or nil if it came from a peer.
func (r *Request) Parent() *Request { return r.parent }

// IsCast reports whether what the request sends is dropped.
func (r *Request) IsCast() bool { return r.cast }

// Caller returns who the request was checked as, or nil.
func (r *Request) Caller() *trust.Identity { return r.caller }

// The bits of Request.inputUse.
const (
	inputKept = 1 << iota
	inputReleased
)

// Input returns valid JSON, or nil after ReleaseInput. Unless it is to be kept, that ends its validity.
func (r *Request) Input(keep bool) []byte {
	var use uint32
	if keep {
		use = inputKept
	}
	if r.inputUse.Or(use)&inputReleased != 0 {
		return nil
	}
	return r.input
}

// ReleaseInput lets a large input's memory be used for another frame.
func (r *Request) ReleaseInput() {
	if r.inputUse.Or(inputReleased) == 0 {
		wire.Recycle(r.input)
	}
}

// Meta returns a JSON object, or nil.
func (r *Request) Meta() []byte { return r.meta }

// Err returns why the request is over, or nil while it is in flight.
func (r *Request) Err() *fault.Error {
	r.conn.mu.Lock()
	defer r.conn.mu.Unlock()
	return r.err
}

// Watch has w woken when the request is cancelled, when an item that was
// turned away may be offered again, and when its input stream has news.
func (r *Request) Watch(w Waker) {
	r.conn.mu.Lock()
	defer r.conn.unlock()
	r.waker = w
	if r.err != nil {
		r.conn.wake(w)
	}
}

// Respond ends the request with its one output.
func (r *Request) Respond(output []byte) *fault.Error {
	if r.entry.Type.Emits() {
		return r.failMisuse(fmt.Errorf("a %s emits items and completes; it does not respond", r.entry.Type))
	}
	if err := wire.CheckValue(output, r.conn.host.MaxDepth); err != nil {
		return r.failMisuse(fmt.Errorf("output is %w", err))
	}
	return r.end(nil, func() *fault.Error {
		_, err := r.lane.send(&wire.Message{Kind: wire.Responded, ID: r.id, Value: output}, budget.Finish)
		switch {
		case err != nil:
			err.Retryable = false // The handler has run.
			r.cancel(err)
		case r.credited: // Without this, a subscriber could not tell one result from the first of many.
			r.lane.notify(&wire.Message{Kind: wire.Completed, ID: r.id})
		}
		return err
	})
}

// Complete ends a stream of items after its last.
func (r *Request) Complete() *fault.Error {
	if !r.entry.Type.Emits() {
		return r.failMisuse(errors.New("only a subscription or a duplex completes; respond with an output"))
	}
	return r.endWith(wire.Completed, nil)
}

// Abort ends the request without a result.
func (r *Request) Abort() *fault.Error { return r.endWith(wire.Aborted, Cancelled(context.Canceled)) }

// Fail ends the request with an error. The peer sees only a *fault.Error as it
// is. Any other may hold secrets, so it is logged and the peer gets INTERNAL.
func (r *Request) Fail(cause error) *fault.Error {
	failure, typed := errors.AsType[*fault.Error](cause)
	// UNAVAILABLE promises that nothing ran. That of a call which the handler made says nothing of this one.
	typed = typed && failure != nil && (failure.Code != fault.Unavailable || !fault.Reported(failure))
	_, panicked := errors.AsType[panicError](cause)
	switch {
	case typed && failure.Code == "":
		return r.failMisuse(errors.New("an error needs a code"))
	case typed && failure.Code == fault.OverCapacity && fault.Reported(failure):
		failure = &fault.Error{Code: failure.Code, Message: failure.Message} // Nor is that one safe to retry.
	case typed:
		if err := wire.CheckValue(failure.Details, r.conn.host.MaxDepth); err != nil {
			return r.failMisuse(fmt.Errorf("error details are %w", err))
		}
		r.checkDetails(failure)
	case !panicked && !r.deadline.IsZero() && !time.Now().Before(r.deadline):
		failure = timedOut() // The handler saw its context expire before our timer ran.
	default:
		failure = handlerFailed()
		if panicked || r.Err() == nil {
			r.logFailure(cause)
		}
	}
	return r.endWithError(failure)
}

// checkDetails only warns: the caller is better off with the error than with INTERNAL.
func (r *Request) checkDetails(failure *fault.Error) {
	if schema := r.entry.Details[string(failure.Code)]; schema != nil && len(failure.Details) <= smallFrame {
		if schema.Check(own(failure.Details), "details") != nil {
			r.conn.host.Log.Warn("an error's details do not match their declared schema", "operation", r.entry.Name, "code", failure.Code)
		}
	}
}

func handlerFailed() *fault.Error { return fault.New(fault.Internal, "internal error") }

func (r *Request) logFailure(cause error) {
	r.conn.host.Log.Error("handler failed", "operation", r.entry.Name, "id", fault.Excerpt(r.id), "cause", cause)
}

// failMisuse fails the request for a mistake of the host's, and names it to the host.
func (r *Request) failMisuse(mistake error) *fault.Error {
	_ = r.Fail(mistake)
	return fault.New(fault.InvalidInput, "%w", mistake)
}

func (r *Request) endWithError(failure *fault.Error) *fault.Error {
	if r.cast {
		r.conn.logLostCast(r.entry.Name, failure)
	}
	return r.end(failure, func() *fault.Error { return r.lane.sendError(r.id, failure) })
}

func (r *Request) endWith(kind wire.Kind, outcome *fault.Error) *fault.Error {
	return r.end(outcome, func() *fault.Error {
		r.lane.notify(&wire.Message{Kind: kind, ID: r.id})
		return nil
	})
}

// end is the host's last word, which sendLast sends if the caller still waits.
func (r *Request) end(outcome *fault.Error, sendLast func() *fault.Error) *fault.Error {
	c := r.conn
	c.mu.Lock()
	defer c.unlock()
	r.waker = nil
	if r.cost > 0 {
		c.account.Release(r.cost)
		c.serving--
		r.cost = 0
		c.calmDown()
		if r.cast {
			c.finishCast()
		}
	}
	if r.err != nil {
		return r.err
	}
	if outcome != nil && (outcome.Code == fault.Timeout || outcome.Code == fault.Aborted) {
		r.cancelled.Store(true) // The handler may have seen its deadline before our timer did.
	}
	err := sendLast()
	r.finish(errAnswered, outcome)
	return err
}

// receive handles what the caller sends after its request.
func (r *Request) receive(l *lane, m *wire.Message, size int) {
	switch m.Kind {
	case wire.Aborted, wire.Failed:
		r.cut(fault.Because(context.Canceled, fault.Aborted, "aborted by the caller"))
	case wire.Credited:
		r.addCredit(m.Credit)
	case wire.Published:
		r.receiveItem(l, result{m.Value, size})
	case wire.Completed:
		if r.in != nil {
			r.in.complete = true
			r.tell()
		}
	case wire.Requested, wire.Responded, wire.Pinged, wire.Unknown:
	}
}

// expects reports whether an event with the request's ID is for it, rather
// than for a call of ours that a plain peer's choice of ID has matched.
func (r *Request) expects(kind wire.Kind) bool {
	return kind == wire.Aborted || kind == wire.Credited || r.in != nil && kind != wire.Responded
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
	if r.err == nil {
		r.cancelled.Store(true)
		r.finish(reason, reason)
	}
}

// finish lands the request. The host is told reason, and outcome is counted.
func (r *Request) finish(reason, outcome *fault.Error) {
	if r.err != nil {
		return
	}
	r.err = reason
	r.over.Store(true)
	if !r.entry.Plumbing {
		r.conn.host.Served.end(outcome)
	}
	if !r.cast {
		delete(r.conn.requests, r.id)
	}
	r.discard()
	r.land()
	r.cancelContext()
	r.tell()
}
