package engine

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/internal/payload"
)

type callState uint8

const (
	// A waiting call has no attempt, and its route is to find it an endpoint.
	callWaiting callState = iota
	// A running call has an attempt that has not ended.
	callRunning
	// A detached call runs on, but the host has been given an outcome and its results are dropped.
	callDetached
	// An ended call has its outcome, and perhaps results that the host has yet to poll.
	callEnded
)

// A Call is what the user started. It has one end, however many attempts it
// takes. The host polls it to that end, or aborts it. It is safe for concurrent use.
type Call struct {
	node     *Node
	route    Route
	measured measurement
	size     int // what it costs a budget while it is kept unsent
	key      string
	mode     Mode
	control  bool

	// While the call has an attempt, the mutex of that attempt's endpoint guards
	// the fields below, so that a result takes one lock and not two. Otherwise mu
	// does. The method lock takes the right one.
	attempt atomic.Pointer[attempt]
	mu      mutex

	state  callState
	input  inputState
	output payload.Value // the one result, unless it subscribes
	err    *fault.Error  // what follows the last result; nil for a clean end
	notifier

	resendable bool    // its route may send it again, and no item has passed
	waited     bool    // it could not be sent at once
	spare      *Params // of the call that had this memory before
	history    *history
	kept       *Params     // nil unless it is resendable, or could not be sent at once
	queued     *queuedCall // nil unless it is in a CallQueue
	child      *child      // nil unless it is nested

	firstAttempt attempt // most calls have no other
}

var spareCalls = sync.Pool{New: func() any { return new(Call) }}

// Start makes a call without blocking. w is woken whenever Poll has news.
func (n *Node) Start(route Route, p *Params, w Waker) (*Call, *fault.Error) {
	call, _ := spareCalls.Get().(*Call)
	call.node, call.route, call.mode, call.control, call.waker = n, route, p.Mode, p.control, w
	call.size, call.key = exchangeCost+p.Input.Len()+len(p.Meta), p.Key
	if p.Publish {
		call.input = inputOpen
	}

	p.Operation = strings.TrimPrefix(p.Operation, "/")
	err := p.check(n.MaxDepth)
	now := time.Now()
	switch {
	case p.control || p.ForAnother:
	case p.entry != nil:
		call.measured = n.Calls.begin(p.entry, now.Sub(epoch))
	default:
		call.measured = n.Calls.beginByName(p.Operation, now.Sub(epoch))
	}
	if err == nil {
		call.measured.sent(p.Input.Len())
	}
	if p.Deadline.IsZero() && p.Mode != Subscribe && !p.Publish {
		p.Deadline = now.Add(n.CallTimeout)
	}
	call.mu.Lock()
	defer call.mu.unlockAndWake()
	if err == nil && p.parent != nil {
		err = call.joinParent(p)
	}
	if call.resendable = err == nil && route.MayResend(p.Mode, p.Idempotent); call.resendable {
		call.keep(p)
	}
	if err == nil && p.Tokens != nil {
		err = p.Tokens.hold(call, p, now)
	} else if err == nil {
		err = call.dispatch(nil, p, now)
	}
	if err != nil {
		call.waker = nil
		call.end(err)
		return nil, err
	}
	return call, nil
}

// Resume sends a call that has left a [CallQueue] to an endpoint, or with nil back to its route.
func (call *Call) Resume(to *Endpoint) {
	call.mu.Lock()
	defer call.mu.unlockAndWake()
	if call.attempt.Load() != nil || call.state != callWaiting {
		return
	}
	call.leaveQueue()
	if err := call.dispatch(to, call.kept, time.Now()); err != nil {
		call.end(err)
	}
}

// dispatch starts an attempt on an endpoint, or with nil on the one that the route
// picks, or leaves the call waiting. It needs call.mu, which after success may no longer guard the call.
func (call *Call) dispatch(to *Endpoint, p *Params, now time.Time) (err *fault.Error) {
	for ; ; to = nil {
		if to == nil {
			if to, err = call.route.Pick(call, now); err != nil {
				return err
			}
		}
		if to == nil {
			call.wait(p, now)
			return nil
		}
		if failure := to.startAttempt(call, p, now); failure.Err == nil || !call.route.Retry(call, failure) {
			call.reportUnsent(p, failure)
			return failure.Err
		}
	}
}

// keep copies the parameters, whose input is the host's only until Start returns.
func (call *Call) keep(p *Params) {
	if call.kept == nil {
		if call.kept = call.spare; call.kept == nil {
			call.kept = new(Params)
		}
		*call.kept = *p
		call.kept.Input, call.kept.Meta = payload.Clone(p.Input), bytes.Clone(p.Meta)
	}
}

// lock takes the mutex that guards the call, and returns it.
func (call *Call) lock() *mutex {
	for {
		a, mu := call.attempt.Load(), &call.mu
		if a != nil {
			mu = &a.endpoint.mu
		}
		mu.Lock()
		if call.attempt.Load() == a {
			return mu
		}
		mu.Unlock()
	}
}

// guard returns the mutex that lock took.
func (call *Call) guard() *mutex {
	if a := call.attempt.Load(); a != nil {
		return &a.endpoint.mu
	}
	return &call.mu
}

// attemptEnded gives the call back to its route, or else ends it.
func (call *Call) attemptEnded(a *attempt, failure Failure, by ender) {
	if call.state == callDetached {
		a.release()
	}
	if by == byUs || by != byRoute && !call.retries(failure) {
		call.end(failure.Err)
		return
	}
	if failure.Sent {
		call.node.Retries.Add(1)
	}
	a.release()
	call.state = callWaiting
	call.attempt.Store(nil)
	a.endpoint.mu.wake(wakeFunc(func() { call.Resume(nil) }))
}

// retries asks the route. Only a call that has kept its parameters can be sent again.
func (call *Call) retries(failure Failure) bool {
	return failure.Err != nil && call.state == callRunning && call.kept != nil && call.route.Retry(call, failure)
}

// end is the one way into callEnded. The call has no attempt, or that has ended.
func (call *Call) end(outcome *fault.Error) {
	detached := call.state == callDetached
	call.state = callEnded
	call.leaveQueue()
	if call.kept != nil {
		payload.Release(call.kept.Input)
		call.kept.Input = payload.Value{}
	}
	if call.measured.series != nil {
		took := call.node.Calls.end(call.measured, outcome)
		if a := call.attempt.Load(); a != nil && outcome == nil && call.mode == Once {
			a.endpoint.noteCall(took)
		}
	}
	if call.child != nil {
		call.leaveParent()
	}
	if !detached {
		call.err = outcome
		call.notify(call.guard())
	}
}

// cancel ends the call from this side, and puts reason ahead of the items that were not polled.
func (call *Call) cancel(reason *fault.Error) {
	a := call.attempt.Load()
	if a != nil {
		a.discardItems()
	}
	switch call.state {
	case callWaiting:
		call.end(reason)
	case callRunning, callDetached:
		a.end(reason, byUs)
	case callEnded:
		call.err = reason
		call.notify(call.guard())
	}
}

// stop implements [stopper]. Only a nested call is one, and that never waits for a route.
func (call *Call) stop(reason *fault.Error) {
	mu := call.lock()
	defer mu.unlockAndWake()
	if a := call.attempt.Load(); a != nil {
		a.end(reason, byUs)
	}
}

// detach gives the host its outcome, and lets the attempt run to its end unread.
func (call *Call) detach(outcome *fault.Error) {
	a := call.attempt.Load()
	call.state, call.err = callDetached, outcome
	for !a.in.empty() {
		a.takeItem(nil)
	}
	if a.deadline.IsZero() { // Nobody is left to stop it.
		a.deadline = time.Now().Add(call.node.CallTimeout)
		a.endpoint.deadlines.add(&a.exchange)
	}
	call.notify(call.guard())
}

// streams reports whether the call has items in either direction.
func (call *Call) streams() bool { return call.mode == Subscribe || call.input != inputNone }

// TakesOne reports whether the call ends with its first result.
func (call *Call) TakesOne() bool { return call.mode != Subscribe }

// Poll returns the next result. It returns nothing if there is none yet, and
// after the last one [io.EOF] or a *fault.Error.
func (call *Call) Poll() (payload.Value, error) {
	mu := call.lock()
	defer mu.unlockAndWake()
	return call.poll(nil)
}

// Receive is Poll that waits. It may put the result in buffer, which may be nil.
func (call *Call) Receive(buffer []byte) (payload.Value, error) {
	for {
		mu := call.lock()
		if value, err := call.poll(buffer); value.JSON != nil || err != nil {
			mu.unlockAndWake()
			return value, err
		}
		mu.unlockUntil(&call.changed)
	}
}

func (call *Call) poll(buffer []byte) (payload.Value, error) {
	value := call.output
	call.output = payload.Value{}
	if a := call.attempt.Load(); a != nil {
		if a.in != nil {
			value = a.takeItem(buffer)
		}
		if call.state == callEnded && a.in.empty() {
			a.release()
		}
	}
	if value.JSON != nil && call.mode != Cast {
		call.measured.received(value.Len())
	}
	switch {
	case value.JSON != nil, call.state == callWaiting, call.state == callRunning:
		return value, nil
	case call.err != nil:
		return value, call.err
	default:
		return value, io.EOF
	}
}

// Abort ends the call here and at the peer, and drops the items that were not
// polled. A result or an end that is all that is left to poll is kept.
func (call *Call) Abort(cause error) {
	mu := call.lock()
	defer mu.unlockAndWake()
	a := call.attempt.Load()
	switch {
	case call.state == callDetached:
		return
	case call.state == callRunning && call.outlivesParent():
		call.detach(Cancelled(cause))
		return
	case call.queued != nil && errors.Is(cause, context.DeadlineExceeded):
		call.cancel(call.queued.waitedInVain())
	case call.state != callEnded, a != nil && !a.in.empty():
		call.cancel(Cancelled(cause))
	}
	if a != nil {
		a.release()
	}
}

// Cancelled is the error of a call whose context ended with cause.
func Cancelled(cause error) *fault.Error {
	if errors.Is(cause, context.DeadlineExceeded) {
		return timedOut()
	}
	return fault.Because(cause, fault.Aborted, "aborted")
}

func timedOut() *fault.Error {
	return fault.Because(context.DeadlineExceeded, fault.Timeout, "deadline exceeded")
}
