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
)

// A Responder starts the work on a request, and sees to it that the request is
// ended. It runs on the goroutine that reads the stream, so it must not block.
type Responder func(*Request)

// replyBacklog is how many bytes of replies a peer may leave unread on a stream
// before we stop reading its requests there.
const replyBacklog = 4 << 20

// serve takes a request from the wire through the checks to its responder.
func (l *lane) serve(m *wire.Message, size int) {
	c := l.conn
	m.Value = wire.Keep(m.Value)
	r := c.newRequest(m, size, c.external(m.Operation))
	c.mu.Lock()
	l.extended = l.extended || m.Once || m.Credit > 0 || m.Cast
	if m.Operation != NegotiateOperation {
		c.settle()
	}
	// A cast adds no reply. To wait for it could be to wait for a peer that waits for ours.
	ok := !c.earlyAborts.heard(l, m.ID) && (m.Cast && c.closed == nil || l.awaitReplyRoom()) && l.admit(r, m) == nil
	c.unlock()
	if ok {
		r.proceed()
	}
}

func (c *Conn) newRequest(m *wire.Message, size int, entry *Entry) *Request {
	r := &Request{
		flight:   flight{conn: c, id: m.ID},
		entry:    entry,
		input:    m.Value,
		meta:     m.Meta,
		cost:     flightCost + size,
		once:     m.Once || m.Cast,
		cast:     m.Cast,
		credited: m.Credit > 0,
	}
	r.flyer = r
	if entry == nil {
		return r
	}
	if entry.Type.Emits() {
		if r.out = new(outflow); r.credited {
			r.out.pace(m.Credit)
		}
	}
	if entry.Type.Receives() {
		// A plain caller says nothing of its items. Any other that does not, has none.
		if r.in = (&inbox{complete: !m.Publish && (r.once || r.credited)}); m.Publish {
			r.in.pace()
		}
	}
	switch streams := r.in != nil && !r.in.complete || r.out != nil && !r.once; {
	case m.Cast && c.loop == nil && m.Timeout > c.host.CallTimeout: // Nobody could abort it.
		r.deadline = time.Now().Add(c.host.CallTimeout)
	case m.Timeout != 0:
		r.deadline = time.Now().Add(m.Timeout)
	case !streams && entry.Name != DrainOperation:
		r.deadline = time.Now().Add(c.host.CallTimeout)
	}
	return r
}

// awaitReplyRoom slows a peer that sends faster than it reads, and reports
// whether a reply can be sent at all. It releases Conn.mu while it waits.
func (l *lane) awaitReplyRoom() bool {
	c := l.conn
	// On a single stream, two sides that both wait for answers would wait for each other.
	mayWait := l.role == accepted || l.role == only && c.unanswered == 0
	if mayWait && l.backlog > replyBacklog && !l.writeDone {
		progress := l.progress.next()
		c.unlock()
		select {
		case <-progress:
			c.mu.Lock()
		case <-time.After(c.host.StallTimeout):
			c.mu.Lock()
			l.reset(streamReset(errors.New("the peer does not read its replies")))
		}
	}
	return c.closed == nil && !l.dead && (l.role == solo || !l.writeDone)
}

// admit makes a flight of r, or refuses it.
func (l *lane) admit(r *Request, m *wire.Message) *fault.Error {
	c := l.conn
	if m.Cast {
		c.takeCast()
		defer c.returnCastCredit()
	}
	refusal := c.refusal(r, m)
	if refusal == nil && !c.account.Reserve(r.cost, budget.Admit) {
		refusal = overBudget(r.cost)
	}
	if refusal != nil {
		l.refuse(m, refusal)
		return refusal
	}

	switch {
	case m.Cast:
		refusal = c.host.adoptCast(&r.flight)
	case l.role == accepted:
		l.watch()
	case l.role == solo: // Our half of it may have ended, so the answer needs another.
		if other := c.newLane(solo, budget.Explain); other != nil {
			l = other
		} else {
			refusal = overBudget(laneCost)
		}
	}
	if refusal != nil {
		c.account.Release(r.cost)
		l.refuse(m, refusal)
		return refusal
	}

	c.serving++
	if !r.entry.Plumbing {
		c.host.Served.begin()
	}
	if m.Cast {
		l = c.castLane()
		c.castsRunning++
	} else {
		c.requests[r.id] = r
	}
	r.takeOff(l)
	if r.identified = true; r.parent != nil {
		r.caller = r.parent.entry.Composer
	} else if !r.entry.Plumbing {
		if r.caller, r.identified = c.knownCaller(m.Token); !r.identified {
			r.token = m.Token
		}
	}
	return nil
}

func (c *Conn) refusal(r *Request, m *wire.Message) *fault.Error {
	switch {
	case !m.Cast && c.requests[r.id] != nil:
		return fault.New(fault.InvalidInput, "request ID %s is already in flight", fault.Quote(r.id))
	case c.draining && !m.Cast && m.Operation != DrainOperation: // A cast's caller could not be told.
		return fault.New(fault.Unavailable, "the node is draining")
	case m.Cast && m.Publish:
		return fault.New(fault.InvalidInput, "a cast has no input stream")
	case c.serving >= c.host.MaxInFlight && (!m.Cast || c.loop != nil || c.castsRunning >= c.host.castWindow()):
		return tooManyInFlight(c.host.MaxInFlight)
	case m.Timeout < 0:
		return timedOut()
	}
	if err := c.wrongDirection(m.Operation, false); err != nil {
		return err
	}
	if r.entry == nil {
		return registry.NotFound(m.Operation)
	}
	r.strayItems = m.Publish && r.in == nil
	return nil
}

// refuse answers a request, or a frame that cannot be used, with an error.
func (l *lane) refuse(m *wire.Message, reason *fault.Error) {
	c := l.conn
	if m.Kind == wire.Requested {
		c.host.Served.count(reason)
	}
	switch {
	case m.Cast:
		c.castsOwed++
		operation := m.Operation
		c.wake(wakeFunc(func() { c.logLostCast(operation, reason) }))
	case l.role == solo:
		c.sendAlone(&wire.Message{Kind: wire.Failed, ID: m.ID, Err: reason})
	default:
		_ = l.sendError(m.ID, reason) // The peer is told of a failure, and nobody else waits.
	}
}

func (c *Conn) logLostCast(operation string, reason *fault.Error) {
	c.host.Log.Warn("cast failed", "operation", fault.Excerpt(operation), "cause", fault.Excerpt(reason.Error()))
}

func tooManyInFlight(limit int) *fault.Error {
	return fault.New(fault.OverCapacity, "the limit of %d requests in flight on the connection is reached", limit)
}

// proceed runs the checks that come after visibility, and then the responder.
// Whatever could hold up the stream gets a goroutine.
func (r *Request) proceed() {
	if r.identified && (r.entry.Input == nil || len(r.input) <= smallFrame) {
		r.check()
	} else {
		go r.check()
	}
}

func (r *Request) check() {
	defer r.recover()
	if !r.identified {
		var err error
		r.caller, err = r.conn.identify(r.Context(), r.token)
		if r.token = ""; err != nil {
			r.turnAway(err)
			return
		}
	}
	refusal := trust.Check(&r.entry.Access, r.caller)
	switch {
	case refusal != nil:
	case r.caller == nil && r.conn.RequireIdentity && !r.entry.Plumbing:
		refusal = trust.Unauthenticated()
	case r.strayItems:
		refusal = fault.New(fault.InvalidInput, "operation %s is a %s, and takes no stream of items", fault.Quote(r.entry.Name), r.entry.Type)
	case r.entry.Input != nil:
		refusal = r.checkInput()
	}
	if refusal != nil {
		r.turnAway(refusal)
		return
	}
	r.entry.Handler(r)
}

// turnAway ends a request whose handler has not run.
func (r *Request) turnAway(reason error) {
	failure, _ := errors.AsType[*fault.Error](reason)
	_ = r.endWithError(failure) // The caller is told, or has gone.
}

func (r *Request) checkInput() *fault.Error {
	c := r.conn
	if len(r.input) <= smallFrame {
		return r.entry.Input.Check(r.input, "input")
	}
	ctx := r.Context()
	select {
	case c.checking <- struct{}{}:
		defer func() { <-c.checking }()
	case <-ctx.Done():
		return Cancelled(ctx.Err())
	}
	return c.checkInBudget(r.entry.Input, r.input, "input")
}

// checkInBudget takes from the budget what a full check of value will need,
// which can be a hundred times its size.
func (c *Conn) checkInBudget(schema *registry.Validator, value []byte, what string) *fault.Error {
	if schema.AcceptsAtOnce(value) {
		return nil
	}
	cost := registry.CheckCost(value)
	c.mu.Lock()
	reserved := c.account.Reserve(cost, budget.Admit)
	c.mu.Unlock()
	if !reserved {
		return fault.New(fault.OverCapacity, "no room in the memory budget for the %d bytes that the schema check needs", cost)
	}
	defer (*readBudget)(c).Release(cost)
	return schema.CheckFully(value, what)
}

// recover, when deferred, turns a panic into the failure of this request alone.
func (r *Request) recover() {
	if value := recover(); value != nil {
		_ = r.Fail(Panic(value))
	}
}

// Panic makes an error of a recovered value. Fail logs it even if the request
// was over before it.
func Panic(value any) error {
	return panicError{fmt.Errorf("panic: %v\n%s", value, debug.Stack())}
}

type panicError struct{ error }
