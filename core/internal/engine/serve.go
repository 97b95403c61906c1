package engine

import (
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// A Responder starts the work on a request, and sees to it that the request is
// ended. It runs on the goroutine that reads the stream, so it must not block.
type Responder func(*Request)

// replyBacklog is how many bytes of replies a peer may leave unread on a stream
// before we stop reading its requests there.
const replyBacklog = 4 << 20

// serve takes a request through the checks to its responder.
func (l *lane) serve(m *wire.Message, size int) {
	c := l.conn
	r := &Request{
		flight:   flight{conn: c, id: m.ID},
		entry:    c.host.Registry.Lookup(m.Operation),
		input:    m.Value,
		meta:     m.Meta,
		cost:     flightCost + size,
		once:     m.Once,
		credited: m.Credit > 0,
		credit:   m.Credit,
	}
	switch {
	case m.Timeout != 0:
		r.deadline = time.Now().Add(m.Timeout)
	case r.entry != nil && (r.entry.Type != registry.Subscription || r.once):
		r.deadline = time.Now().Add(c.host.CallTimeout)
	}

	c.mu.Lock()
	admitted := !c.earlyAborts.heard(l, m.ID) && l.awaitReplyRoom() && l.admit(r, m)
	c.unlock()

	switch {
	case !admitted:
	case r.entry.Input == nil || size <= smallFrame:
		r.start()
	default:
		go r.startLarge()
	}
}

// awaitReplyRoom slows a peer that sends faster than it reads, and reports
// whether a reply can be sent at all. It releases Conn.mu while it waits.
func (l *lane) awaitReplyRoom() bool {
	c := l.conn
	if l.role == accepted && l.backlog > replyBacklog && !l.writeDone {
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

func (l *lane) admit(r *Request, m *wire.Message) bool {
	c := l.conn
	var refusal *fault.Error
	switch {
	case c.requests[r.id] != nil:
		refusal = fault.New(fault.InvalidInput, "request ID %s is already in flight", fault.Quote(r.id))
	case c.serving >= c.host.MaxInFlight:
		refusal = tooManyInFlight(c.host.MaxInFlight)
	case r.entry == nil:
		refusal = registry.NotFound(m.Operation)
	case m.Timeout < 0:
		refusal = timedOut()
	case !c.account.Reserve(r.cost, budget.Admit):
		refusal = overBudget(r.cost)
	}
	if refusal != nil {
		l.refuse(r.id, refusal)
		return false
	}

	if l.role != solo {
		l.watch()
	} else if l = c.newLane(solo, budget.Explain); l == nil {
		// Our half of a solo stream may have ended, so the answer needs another.
		c.account.Release(r.cost)
		return false
	}
	c.serving++
	c.requests[r.id] = r
	r.takeOff(r, l)
	return true
}

func (l *lane) refuse(id string, reason *fault.Error) {
	if l.role == solo {
		l.conn.sendAlone(&wire.Message{Kind: wire.Failed, ID: id, Err: reason})
	} else {
		_ = l.sendError(id, reason) // The peer is told of a failure, and nobody else waits.
	}
}

func tooManyInFlight(limit int) *fault.Error {
	return fault.New(fault.OverCapacity, "the limit of %d requests in flight on the connection is reached", limit)
}

func (r *Request) start() {
	defer r.recover()
	if r.inputMatches() {
		r.entry.Handler(r)
	}
}

// startLarge is start for an input whose check would hold up the stream.
func (r *Request) startLarge() {
	defer r.recover()
	slots, ctx := r.conn.host.largeChecks, r.Context()
	select {
	case slots <- struct{}{}:
	case <-ctx.Done():
		_ = r.Fail(ctx.Err())
		return
	}
	matches := func() bool {
		defer func() { <-slots }()
		return r.inputMatches()
	}()
	if matches {
		r.entry.Handler(r)
	}
}

func (r *Request) inputMatches() bool {
	if r.entry.Input == nil {
		return true
	}
	mismatch := r.entry.Input.Check(r.input)
	if mismatch != nil {
		_ = r.Fail(mismatch)
	}
	return mismatch == nil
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
