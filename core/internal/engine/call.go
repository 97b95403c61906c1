package engine

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// A Call is a request of ours. The host polls it to its end, or aborts it.
// It is safe for concurrent use.
type Call struct {
	flight
	once     bool // it takes only the first result
	reusable bool // no timer or goroutine of the engine's knows it after its result

	// Guarded by conn.mu.
	counted   bool // it is the host's, and not the protocol's own
	ended     bool // the peer has no more part in it
	abandoned bool // the host has no more part in it, and it runs on
	released  bool // it no longer counts against the limits
	output    result
	err       *fault.Error // what follows the last result; nil for a clean end

	held  *held      // until it is sent
	plain *plainCall // nil if the peer has the credit extension
	child *child     // nil unless it is nested
	moved *Call      // see moveTo
}

// TakesOne reports whether the call ends with its first result.
func (call *Call) TakesOne() bool { return call.once }

// receive handles an event that came on l, which may be any lane.
func (call *Call) receive(l *lane, m *wire.Message, size int) {
	switch m.Kind {
	case wire.Responded:
		call.receiveResult(l, result{m.Value, size})
	case wire.Failed:
		call.cut(m.Err)
	case wire.Aborted:
		call.cut(&fault.Error{Code: fault.Aborted, Message: "aborted by the handler", Remote: true})
	case wire.Completed:
		if call.once {
			call.cut(fault.New(fault.Internal, "the subscription ended without an item, so the call has no result"))
		} else {
			call.cut(nil)
		}
	case wire.Credited:
		call.addCredit(m.Credit)
	case wire.Requested, wire.Published, wire.Pinged, wire.Unknown:
	}
}

// receiveResult may release Conn.mu, to wait for the consumer.
func (call *Call) receiveResult(l *lane, r result) {
	var refusal *fault.Error
	switch {
	case call.abandoned && !call.once:
		call.replenish(r.size)
	case call.abandoned:
	case !call.once:
		refusal = call.put(l, r)
	case call.conn.account.Reserve(r.size, budget.Finish):
		call.output = result{wire.Keep(r.value), r.size}
	default:
		refusal = overBudget(r.size)
	}
	if refusal != nil {
		refusal.Retryable = false // The handler has run.
		call.giveUp(refusal)
	}
	if call.plain != nil && !call.ended {
		call.notePlainResult(l)
	}
	if call.once {
		call.cut(nil)
	}
}

// Poll returns the next result. It returns nothing if there is none yet, and
// after the last one [io.EOF] or a *fault.Error.
func (call *Call) Poll() ([]byte, error) {
	call = call.lock()
	defer call.conn.unlock()
	return call.poll(nil)
}

// Receive is Poll that waits. It may put the result in buffer, which may be nil.
func (call *Call) Receive(buffer []byte) ([]byte, error) {
	for {
		call = call.lock()
		value, err := call.poll(buffer)
		if value != nil || err != nil {
			call.conn.unlock()
			return value, err
		}
		call.conn.await(&call.changed)
		call.conn.unlock()
	}
}

func (call *Call) poll(buffer []byte) ([]byte, error) {
	value := call.output.value
	if call.once {
		call.output.value = nil
	} else {
		value = call.take(buffer)
	}
	if call.ended && call.in.empty() {
		call.release()
	}
	switch {
	case value != nil || !call.ended && !call.abandoned:
		return value, nil
	case call.err != nil:
		return nil, call.err
	default:
		return nil, io.EOF
	}
}

// Abort ends the call here and at the peer, and drops the items that were not
// polled. A result or an end that is all that is left to poll is kept.
func (call *Call) Abort(cause error) {
	call = call.lock()
	defer call.conn.unlock()
	switch {
	case call.abandoned:
		return
	case !call.ended && call.outlivesParent():
		call.abandon(Cancelled(cause))
		return
	case !call.ended && call.held != nil && errors.Is(cause, context.DeadlineExceeded):
		call.expire()
	case !call.ended || !call.in.empty():
		call.drop(Cancelled(cause))
	}
	call.release()
}

// Cancelled is the error of a call whose context ended with cause.
func Cancelled(cause error) *fault.Error {
	if errors.Is(cause, context.DeadlineExceeded) {
		return timedOut()
	}
	return fault.Because(cause, fault.Aborted, "aborted")
}

// abandon gives the host its outcome, and lets the call run to its end unread.
func (call *Call) abandon(outcome *fault.Error) {
	call.abandoned, call.err = true, outcome
	for !call.in.empty() {
		call.take(nil)
	}
	if call.deadline.IsZero() { // Nobody is left to stop it.
		call.deadline = time.Now().Add(call.conn.host.CallTimeout)
		call.conn.deadlines.add(&call.flight)
	}
	call.tell()
}

func (call *Call) expire() {
	switch room := call.conn.room; {
	case room != nil:
		call.drop(fault.New(fault.Unavailable, "not connected in time: %w", room.absence))
	case call.plain != nil && call.plain.streamEnded && !call.once:
		call.drop(cutShort())
	default:
		call.drop(timedOut())
	}
}

func (call *Call) cancel(reason *fault.Error) { call.giveUp(reason) }

// drop gives up, and puts reason ahead of the items that were not polled.
func (call *Call) drop(reason *fault.Error) {
	call.discard()
	call.giveUp(reason)
	if !call.abandoned {
		call.err = reason
		call.tell()
	}
}

// giveUp ends the call and stops the peer's handler.
func (call *Call) giveUp(reason *fault.Error) {
	if call.ended {
		return
	}
	call.cut(reason)
	abort := &wire.Message{Kind: wire.Aborted, ID: call.id}
	switch l := call.lane; {
	case l == nil: // It was never sent.
	case l.role != solo:
		l.needsDelivery = true
		l.withdraw(call.id)
		l.notify(abort)
	case call.out != nil && l.stream != nil:
		// alkcall takes a reset for the end of the items, so the abort follows them.
		// A handler that has stopped reading gets it on another stream.
		l.needsDelivery = true
		l.notify(abort)
		call.conn.sendAlone(abort)
	default:
		// The reset stops a request that is still being sent, or a reply that is.
		// A plain peer may not connect that to its handler, so it is told as well.
		if l.reset(reason); l.stream != nil {
			call.conn.sendAlone(abort)
		}
	}
}

func (call *Call) cut(reason *fault.Error) {
	if call.ended {
		return
	}
	c := call.conn
	call.ended = true
	call.unhold()
	if call.counted {
		c.host.Called.end(reason)
	}
	if call.lane != nil {
		delete(c.calls, call.id)
		if call.counted {
			c.unanswered--
		}
	}
	call.land()
	if call.plain != nil {
		call.plain.stop()
	}
	if call.child != nil && call.child.stopCascade != nil {
		call.child.stopCascade()
	}
	if call.abandoned {
		call.release()
		return
	}
	call.err = reason
	call.tell()
}

func (call *Call) release() {
	if !call.released {
		call.released = true
		call.conn.calling--
		call.conn.account.Release(call.output.size)
	}
}

var errCallOver = fault.Because(context.Canceled, fault.Aborted, "the call has ended; its outcome says how")

// Send sends an item of the call's input stream. While the handler is behind it
// waits, or without wait returns false, and the waker hears when to try again.
// An item that cannot be sent ends the call, which would otherwise have a hole.
func (call *Call) Send(item []byte, wait bool) (sent bool, err *fault.Error) {
	mistake := wire.CheckValue(item, call.conn.host.MaxDepth)
	for {
		call = call.lock()
		switch {
		case call.out == nil:
			err = fault.New(fault.InvalidInput, "the call has no input stream")
		case call.ended && call.err != nil:
			err = call.err
		case call.ended:
			err = errCallOver
		case call.out.closed:
			err = fault.New(fault.InvalidInput, "the input stream has been ended")
		case mistake != nil:
			err = fault.New(fault.InvalidInput, "item is %w", mistake)
			call.drop(err)
		default:
			if sent, err = call.offer(wire.Published, item, wait); err != nil {
				call.drop(err)
			}
		}
		if sent || err != nil || !wait {
			call.conn.unlock()
			return sent, err
		}
		call.conn.await(&call.changed)
		call.conn.unlock()
	}
}

// CloseSend ends the call's input stream. It may be repeated.
func (call *Call) CloseSend() *fault.Error {
	call = call.lock()
	defer call.conn.unlock()
	switch {
	case call.out == nil:
		return fault.New(fault.InvalidInput, "the call has no input stream")
	case call.ended || call.out.closed:
	case call.held != nil:
		call.out.closed, call.held.params.noItems = true, true
	default:
		call.endInput()
	}
	call.changed.fire()
	return nil
}

func (call *Call) endInput() {
	call.out.closed = true
	call.lane.notify(&wire.Message{Kind: wire.Completed, ID: call.id})
	if call.lane.role == solo && call.plain != nil {
		call.lane.closeWrite()
	}
}
