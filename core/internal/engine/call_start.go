package engine

import (
	"bytes"
	"context"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/list"
)

// A Mode says which results a call wants.
type Mode uint8

const (
	// Once wants the first.
	Once Mode = iota
	// Subscribe wants all.
	Subscribe
	// Cast wants none. Its one result is null, once it is on its way.
	Cast
)

// Params describe a call.
type Params struct {
	Operation string
	// Input is JSON, which is copied. Empty stands for null.
	Input []byte
	Meta  []byte
	Token string
	Mode  Mode
	// Publish says that a stream of items follows the input.
	Publish bool
	// Deadline, if zero, is none for a stream in either direction, and otherwise the node's default.
	Deadline time.Time
	// ContinueRunning lets a nested call outlive its parent.
	ContinueRunning bool

	plumbing bool // it is the protocol's own
	noItems  bool // its input stream was ended before it could be sent

	// For a loop, in place of a look-up by name.
	entry   *Entry
	parent  *Request
	session *Layer
	cascade context.Context // the parent's, whose end aborts it
}

// LimitDeadline brings the deadline forward to t, if that is earlier.
func (p *Params) LimitDeadline(t time.Time) {
	if !t.IsZero() && (p.Deadline.IsZero() || t.Before(p.Deadline)) {
		p.Deadline = t
	}
}

// Start sends a request without blocking. w is woken whenever Poll has news.
func (c *Conn) Start(p *Params, w Waker) (*Call, *fault.Error) {
	call, err := c.start(p, w)
	if err != nil && !p.plumbing {
		c.host.Called.count(err)
	}
	return call, err
}

func (c *Conn) start(p *Params, w Waker) (*Call, *fault.Error) {
	p.Operation = strings.TrimPrefix(p.Operation, "/")
	if err := c.checkParams(p); err != nil {
		return nil, err
	}
	now := time.Now()
	if p.Deadline.IsZero() && p.Mode != Subscribe && !p.Publish {
		p.Deadline = now.Add(c.host.CallTimeout)
	}

	c.mu.Lock()
	if c.retiredBy != nil && c.Room != nil && !p.plumbing {
		c.mu.Unlock()
		c = c.Room
		c.mu.Lock()
	}
	defer c.unlock()
	if c.room != nil && c.closed == nil {
		if call, err := c.passOn(p, w, now); call != nil || err != nil {
			return call, err
		}
	}
	return c.launch(p, w, now)
}

func (c *Conn) checkParams(p *Params) *fault.Error {
	if p.Operation == "" || !utf8.ValidString(p.Operation) {
		return fault.New(fault.InvalidInput, "operation name %s is empty or not UTF-8", fault.Quote(p.Operation))
	}
	if err := wire.CheckValue(p.Input, c.host.MaxDepth); err != nil {
		return fault.New(fault.InvalidInput, "input is %w", err)
	}
	if err := wire.CheckValue(p.Meta, c.host.MaxDepth); err != nil {
		return fault.New(fault.InvalidInput, "meta is %w", err)
	}
	if len(p.Meta) > 0 && !wire.IsObject(p.Meta) {
		return fault.New(fault.InvalidInput, "meta is not a JSON object")
	}
	if p.ContinueRunning && p.parent == nil {
		return fault.New(fault.InvalidInput, "only a nested call can continue running")
	}
	return nil
}

// launch makes a call, and sends it or holds it.
func (c *Conn) launch(p *Params, w Waker, now time.Time) (*Call, *fault.Error) {
	switch {
	case c.retiredBy != nil:
		return nil, c.notConnected()
	case c.calling >= c.host.MaxInFlight && !p.plumbing:
		return nil, tooManyInFlight(c.host.MaxInFlight)
	}
	if err := c.wrongDirection(p.Operation, true); err != nil {
		return nil, err
	}
	call, _ := spareCalls.Get().(*Call)
	call.conn, call.flyer, call.deadline, call.waker, call.once = c, call, p.Deadline, w, p.Mode != Subscribe
	if !call.once {
		call.in = new(inbox)
	}
	if p.Publish {
		call.out = new(outflow)
	}
	c.calling++
	if call.counted = !p.plumbing; call.counted {
		c.host.Called.begin()
	}

	var err *fault.Error
	if p.parent != nil {
		err = call.joinParent(p)
	}
	switch {
	case err != nil:
	case c.room != nil, p.Mode == Cast && c.agreed.casts && (c.castsHeld > 0 || !c.mayCast()):
		err = call.hold(p, now)
	case p.Publish && !c.agreed.inputStreams:
		if err = call.hold(p, now); err == nil {
			call.askIfPub(p)
		}
	default:
		err = call.send(p, now)
		call.reusable = p.Mode == Once && call.plain == nil && call.child == nil
	}
	if err != nil {
		if call.counted {
			c.host.Called.inFlight.Add(-1) // Start counts the failure.
		}
		call.waker, call.counted = nil, false
		call.cut(err)
		call.release()
		return nil, err
	}
	return call, nil
}

func (call *Call) send(p *Params, now time.Time) *fault.Error {
	c := call.conn
	c.lastID++
	var id [24]byte
	call.id = string(strconv.AppendUint(append(id[:0], c.idPrefix...), c.lastID, 36))
	m := wire.Message{Kind: wire.Requested, ID: call.id, Operation: p.Operation, Value: p.Input, Meta: p.Meta, Token: p.Token}
	if call.deadline = p.Deadline; !p.Deadline.IsZero() {
		if m.Timeout = p.Deadline.Sub(now); m.Timeout <= 0 {
			return timedOut()
		}
	}
	switch m.Cast = p.Mode == Cast && (c.agreed.casts || c.loop != nil); {
	case m.Cast:
	case !c.agreed.credit:
		call.plain = &plainCall{operation: p.Operation, token: p.Token}
	case call.once:
		m.Once = true
	default:
		m.Credit = call.in.pace()
	}
	if m.Publish = p.Publish && c.agreed.inputStreams; m.Publish {
		call.out.pace(firstWindow)
	}

	l := c.laneFor(call.once && !p.Publish)
	if l == nil {
		return overBudget(laneCost)
	}
	if err := l.sendRequest(&m, p); err != nil {
		return err
	}
	if m.Cast {
		c.castCredit--
		c.castsSent++
		l.needsDelivery = true
		l.endIfUnused()
		call.output.value = own(nil)
		call.cut(nil)
		return nil
	}

	c.calls[call.id] = call
	if call.counted {
		c.unanswered++
	}
	call.takeOff(l)
	switch {
	case p.noItems:
		call.endInput()
	case l.role == solo && call.plain != nil && !p.Publish:
		l.closeWrite() // Nothing will follow.
	case l.role == only:
		l.progress.fire() // Its reader may be waiting, and must now read on: see awaitReplyRoom.
	}
	if p.Mode == Cast { // A plain peer answers it, to nobody.
		l.needsDelivery = true
		call.output.value = own(nil)
		call.abandon(nil)
	}
	return nil
}

func (l *lane) sendRequest(m *wire.Message, p *Params) *fault.Error {
	if l.role == looped {
		return l.conn.loop.request(m, p)
	}
	_, err := l.send(m, budget.Admit)
	if err != nil && l.role == solo {
		l.reset(err)
	}
	return err
}

// laneFor picks a call's stream. Streams of items share one apart from the
// calls, so that a busy one does not delay them. A plain peer may serve a
// stream's requests one after another, so there each gets its own.
func (c *Conn) laneFor(single bool) *lane {
	switch {
	case c.only != nil:
		return c.only
	case c.loop != nil:
		return c.loop.forth
	case !c.agreed.sharedStreams:
		return c.newLane(solo, budget.Admit)
	}
	slot := &c.subscribeLane
	if single {
		slot = &c.callLane
	}
	if l := *slot; l == nil || l.dead || l.readDone {
		*slot = c.newLane(shared, budget.Admit)
	}
	return *slot
}

// held is what a call keeps until it can be sent.
type held struct {
	params Params
	inLine list.Link[*Call]
}

func (h *held) cost() int { return flightCost + len(h.params.Input) + len(h.params.Meta) }

func (call *Call) hold(p *Params, now time.Time) *fault.Error {
	c, h := call.conn, &held{params: *p}
	if !c.account.Reserve(h.cost(), budget.Admit) {
		return overBudget(h.cost())
	}
	h.params.Input, h.params.Meta = bytes.Clone(p.Input), bytes.Clone(p.Meta)
	call.held = h
	c.held.Push(&h.inLine, call)
	if p.Mode == Cast {
		c.castsHeld++
	}
	if call.deadline.IsZero() { // A stream may last for ever, but the wait for it may not.
		call.deadline = now.Add(c.host.CallTimeout)
	}
	c.deadlines.add(&call.flight)
	return nil
}

func (call *Call) unhold() {
	c, h := call.conn, call.held
	if h == nil {
		return
	}
	call.held = nil
	c.held.Remove(&h.inLine)
	c.account.Release(h.cost())
	c.deadlines.remove(&call.flight)
	if h.params.Mode == Cast {
		c.castsHeld--
	}
}

func (call *Call) sendHeld() {
	p := &call.held.params
	call.unhold()
	if err := call.send(p, time.Now()); err != nil {
		call.cut(err)
	} else if call.out != nil {
		call.unblock()
	}
}
