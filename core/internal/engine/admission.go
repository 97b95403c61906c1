package engine

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/trust"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/payload"
)

// Admission is the only way to a handler. Every request takes these steps,
// whether it came from a peer, a stated caller, the node itself or a parent:
//
//	newRequest   its shape and its deadline
//	admit        with the mutex held: draining, limits, direction, visibility and memory
//	startChecks  without it, since they may be slow: identity, the caller's limits, access and schema

// A Responder starts the work on a request, and sees to it that the request is
// ended. It may run on the goroutine that reads a stream, so it must not block.
type Responder func(*Request)

// newRequest takes the operation that m names, or nil if its caller can see none.
func (e *Endpoint) newRequest(m *wire.Message, size int, entry *Entry) *Request {
	now := time.Now()
	r := &Request{
		exchange: exchange{endpoint: e, id: m.ID},
		entry:    entry,
		input:    m.Payload(),
		meta:     m.Meta,
		cost:     exchangeCost + size + len(m.Parts)*payload.PartSize,
		wants:    wantsOf(m),
		measured: measurement{began: now.Sub(epoch)},
	}
	r.owner, r.host = r, &r.notifier
	if entry == nil {
		return r
	}
	if entry.Type.Emits() {
		if r.out = new(itemSender); m.Credit > 0 {
			r.out.useCredit(m.Credit)
		}
	}
	if entry.Type.Receives() {
		// A plain caller says nothing of its items. Any other that does not, has none.
		if r.in = (&itemReceiver{ended: !m.Publish && r.wants != wantsUnstated}); m.Publish {
			r.in.useCredit()
		}
	}
	switch streams := r.in != nil && !r.in.ended || r.out != nil && !r.wants.atMostOne(); {
	case m.Cast && !e.self && m.Timeout > e.node.CallTimeout: // Nobody could abort it.
		r.deadline = now.Add(e.node.CallTimeout)
	case m.Timeout != 0:
		r.deadline = now.Add(m.Timeout)
	case !streams && entry.Name != DrainOperation:
		r.deadline = now.Add(e.node.CallTimeout)
	}
	return r
}

// admit opens r on the carrier for its answers, or refuses it there.
// A cast for which the peer had credit is let in even at the limit on requests.
func (e *Endpoint) admit(r *Request, m *wire.Message, answers carrier, hadCredit bool) *fault.Error {
	refusal := e.refusal(r, m, hadCredit)
	if refusal == nil {
		refusal = r.reserve()
	}
	if refusal != nil {
		e.refuseAs(r, m, answers, refusal)
		return refusal
	}

	e.unreleasedRequests++
	if m.Cast {
		e.unreleasedCasts++
		answers = nowhere{}
	} else {
		e.requests[r.id] = r
	}
	r.open(answers)
	r.entry.Load.Begin()
	if !r.entry.Control && !r.uncounted {
		r.measured = e.node.Requests.begin(r.entry, r.measured.began)
		r.measured.received(r.input.Len())
	}

	r.checks = pendingChecks{strayItems: m.Publish && r.in == nil, noItems: r.in != nil && r.in.ended}
	if r.parent != nil {
		r.caller = r.parent.entry.Composer
	} else if !r.entry.Control {
		var known bool
		if r.caller, known = e.knownCaller(m.Token); !known {
			r.checks.askProvider, r.checks.token = true, m.Token
		}
	}
	return nil
}

func (e *Endpoint) refusal(r *Request, m *wire.Message, hadCredit bool) *fault.Error {
	switch {
	case !m.Cast && e.requests[r.id] != nil:
		return fault.New(fault.InvalidInput, "request ID %s is already in flight", fault.Quote(r.id))
	case e.draining && !m.Cast && m.Operation != DrainOperation: // A cast's caller could not be told.
		return fault.New(fault.Unavailable, "the node is draining")
	case m.Cast && m.Publish:
		return fault.New(fault.InvalidInput, "a cast has no input stream")
	case e.unreleasedRequests >= e.node.MaxInFlight && !hadCredit:
		return tooManyInFlight(e.node.MaxInFlight)
	case m.Timeout < 0:
		return timedOut()
	}
	if err := e.wrongDirection(m.Operation, false); err != nil {
		return err
	}
	if r.entry == nil {
		return registry.NotFound(m.Operation)
	}
	return nil
}

// reserve takes the request's memory, and for a cast its place in the node's detached work.
func (r *Request) reserve() (err *fault.Error) {
	e := r.endpoint
	if !e.account.Reserve(r.cost, budget.Admit) {
		return overBudget(r.cost)
	}
	if r.IsCast() {
		if r.detached, err = e.node.detached.addCast(r, e.node.MaxInFlight); err != nil {
			e.account.Release(r.cost)
		}
	}
	return err
}

// refuse answers a frame that cannot be used with an error.
func (e *Endpoint) refuse(m *wire.Message, answers carrier, reason *fault.Error) {
	e.refuseAs(new(Request), m, answers, reason)
}

func (e *Endpoint) refuseAs(r *Request, m *wire.Message, answers carrier, reason *fault.Error) {
	if m.Kind == wire.Requested && !r.uncounted {
		e.node.Requests.count(r.entry, reason)
	}
	caller, _ := e.knownCaller(m.Token)
	if r.parent != nil {
		caller = r.parent.entry.Composer
	}
	e.refused(Refusal{Reason: ReasonFor(reason), Operation: m.Operation, Caller: caller, Err: reason, cast: m.Cast})
	if m.Cast {
		e.backend.castFinished()
	} else {
		_ = sendError(answers, m.ID, reason, m.Kind == wire.Requested && worthMoving(reason)) // The peer is told of a failure, and nobody else waits.
	}
}

// worthMoving reports whether another replica may take a request that this one has refused.
func worthMoving(refusal *fault.Error) bool {
	return refusal.Code == fault.Unavailable || refusal.Code == fault.OverCapacity
}

// pendingChecks are what admit leaves for the checks that follow.
type pendingChecks struct {
	token       string
	askProvider bool
	strayItems  bool // the caller means to publish, and the operation takes no items
	noItems     bool // the other way round
}

// startChecks runs the remaining checks and then the responder.
// Whatever could hold up the stream gets a goroutine.
func (r *Request) startChecks() {
	if !r.checks.askProvider && (r.entry.Input == nil || r.checkIsQuick()) {
		r.checkAndRespond()
	} else {
		go r.checkAndRespond()
	}
}

func (r *Request) checkIsQuick() bool {
	return r.input.Len() <= smallFrame && !r.entry.Input.Backtracks()
}

func (r *Request) checkAndRespond() {
	defer func() {
		if value := recover(); value != nil { // It fails this request alone.
			_ = r.Fail(Panic(value))
		}
	}()
	if reason, refusal := r.check(); refusal != nil {
		r.refuse(reason, refusal)
		return
	}
	r.endAtExpiry()
	r.entry.Load.Dispatched()
	r.entry.Handler(r)
}

// refuse answers a request that has failed a check.
func (r *Request) refuse(reason Reason, err *fault.Error) {
	if r.Err() == nil { // Otherwise it was given up during a slow one.
		r.endpoint.node.Refused(new(r.refusalFor(reason, err)))
	}
	_ = r.answerWithError(err, err.Code == fault.OverCapacity) // The caller is told, or has gone.
}

// cut ends a request whose handler is running. It needs the mutex.
func (r *Request) cut(reason Reason, err *fault.Error) {
	if r.state == requestOpen {
		r.endpoint.refused(r.refusalFor(reason, err))
		r.end(err, byUs)
	}
}

func (r *Request) check() (Reason, *fault.Error) {
	unidentified := r.checkIdentity()
	charged := r.caller
	if unidentified != nil { // Bad credentials count against their address, as none would.
		charged = nil
	}
	if err := r.takeQuota(charged); err != nil {
		return ReasonLimit, err
	}
	switch denied := trust.Check(&r.entry.Access, r.caller); {
	case unidentified != nil:
		return ReasonIdentity, unidentified
	case r.caller == nil && (denied != nil || r.endpoint.RequireIdentity && !r.entry.Control):
		return ReasonIdentity, trust.Unauthenticated()
	case denied != nil:
		return ReasonAccess, denied
	}
	err := r.checkShapeAndInput()
	if err != nil && err.Code != fault.InvalidInput {
		return ReasonFor(err), err
	}
	return ReasonSchema, err
}

// checkIdentity leaves an expired caller in place, for the log.
func (r *Request) checkIdentity() *fault.Error {
	if token := r.checks.token; r.checks.askProvider {
		r.checks.token = ""
		var err error
		if r.caller, err = r.endpoint.identify(r.Context(), token); err != nil {
			failure, _ := errors.AsType[*fault.Error](err)
			return failure
		}
	}
	if trust.HasExpired(r.caller) {
		return trust.Expired()
	}
	return nil
}

func (r *Request) checkShapeAndInput() *fault.Error {
	switch {
	case r.checks.strayItems:
		return fault.New(fault.InvalidInput, "operation %s is a %s, and takes no stream of items", fault.Quote(r.entry.Name), r.entry.Type)
	case r.entry.Input != nil:
		return registry.Advise(r.entry.InputAdvice, r.checkInput(), r.input.JSON)
	case r.checks.noItems && wire.IsArray(r.input.JSON) && !r.entry.MayTakeList(): // The handler would ignore the list, and see an empty stream.
		return fault.New(fault.InvalidInput, "operation %s takes a stream of items, and got a list as its input: "+
			"send the items with publish, or to a duplex with duplex", fault.Quote(r.entry.Name))
	default:
		return nil
	}
}

func (r *Request) checkInput() *fault.Error {
	e := r.endpoint
	if r.checkIsQuick() {
		return r.entry.Input.Check(payload.Inline(r.input), "input")
	}
	ctx := r.Context()
	select {
	case e.checking <- struct{}{}:
		defer func() { <-e.checking }()
	case <-ctx.Done():
		return Cancelled(ctx.Err())
	}
	return e.checkInBudget(r.entry.Input, r.input, "input")
}

// checkInBudget takes from the budget what a full check of value will need,
// which can be a hundred times its size.
func (e *Endpoint) checkInBudget(schema *registry.Validator, value payload.Value, what string) *fault.Error {
	if schema.AcceptsWithParts(value) {
		return nil
	}
	cost, account := registry.CheckCost(value.JSON)+payload.InlineLen(value)-len(value.JSON), lockedAccount{e, budget.Admit}
	if !account.Reserve(cost) {
		return fault.New(fault.OverCapacity, "no room in the memory budget for the %d bytes that the schema check needs", cost)
	}
	defer account.Release(cost)
	return schema.CheckFully(payload.Inline(value), what)
}

// Panic makes an error of a recovered value. Fail logs it even if the request
// was over before it.
func Panic(value any) error {
	return panicError{fmt.Errorf("panic: %v\n%s", value, debug.Stack())}
}

type panicError struct{ error }
