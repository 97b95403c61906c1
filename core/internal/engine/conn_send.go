package engine

import (
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/list"
)

// send holds a cast that has no credit, and an input stream that the peer may not take.
func (c *Conn) send(a *attempt, p Params, now time.Time) *fault.Error {
	if err := c.wrongDirection(p.Operation, true); err != nil {
		return err
	}
	switch {
	case p.Mode == Cast && c.agreed.casts && (c.casts.held > 0 || !c.mayCast()):
		return c.hold(a, &p, now)
	case p.Publish && !c.agreed.inputStreams:
		err := c.hold(a, &p, now)
		if operation, token := p.Operation, c.tokenFor(&p); err == nil {
			c.tasks.Go(func() { c.sendIfPub(a, operation, token) })
		}
		return err
	default:
		return c.sendNow(a, &p, now)
	}
}

func (c *Conn) sendNow(a *attempt, p *Params, now time.Time) *fault.Error {
	var m wire.Message
	if err := a.fillRequest(&m, p, now); err != nil {
		return err
	}
	if m.Cast = p.Mode == Cast && (c.agreed.casts || c.brokered); !m.Cast && c.agreed.credit {
		a.useCredit(&m, c.agreed.inputStreams)
	}
	s := c.streamFor(p.Mode != Subscribe && !p.Publish, budget.Admit)
	if s == nil {
		return overBudget(streamCost)
	}
	if _, err := s.queue(&m, budget.Admit, true); err != nil {
		if s.role == singleUse {
			s.reset(err)
		}
		return err
	}
	if p.Mode == Cast {
		s.needDelivery()
	}
	if m.Cast && !c.brokered {
		c.casts.credit--
		c.casts.sent++
		s.casts++
		s.closeIfUnused()
		a.sentAsCast()
		return nil
	}

	if !c.agreed.credit {
		a.plain = &plainAttempt{attempt: a, stream: s, operation: m.Operation, token: m.Token}
	}
	a.sent(s)
	if a.plain != nil && !p.Publish {
		a.plain.requestComplete()
	}
	if s.role == onlyStream {
		s.progress.fire() // Its reader may be waiting, and must now read on: see awaitReplyRoom.
	}
	if p.Mode == Cast && !m.Cast { // A plain peer answers it, to nobody.
		a.call.output = null()
		a.call.detach(nil)
	}
	return nil
}

// streamFor picks an attempt's stream. Streams of items share one apart from the
// calls, so that a busy one does not delay them. A plain peer may serve a
// stream's requests one after another, so there each gets its own.
func (c *Conn) streamFor(oneResult bool, share budget.Share) *stream {
	switch {
	case c.only != nil:
		return c.only
	case !c.agreed.sharedStreams:
		return c.newStream(singleUse, share)
	}
	slot := &c.itemsStream
	if oneResult {
		slot = &c.callStream
	}
	if s := *slot; s == nil || s.sending == sendReset || s.receiving == receiveClosed {
		*slot = c.newStream(shared, share)
	}
	return *slot
}

// sendAlone sends a small message on a stream of its own.
func (c *Conn) sendAlone(m wire.Message) {
	if s := c.newStream(singleUse, budget.Explain); s != nil {
		s.notify(m)
		s.closeIfUnused()
	}
}

// A heldAttempt is an attempt's place among those that its connection cannot send yet.
type heldAttempt struct {
	conn    *Conn
	attempt *attempt
	link    list.Link[*heldAttempt]
}

func (c *Conn) hold(a *attempt, p *Params, now time.Time) *fault.Error {
	if !c.account.Reserve(a.call.size, budget.Admit) {
		return overBudget(a.call.size)
	}
	a.call.waited = true
	a.call.keep(p)
	a.held, a.deadline = &heldAttempt{conn: c, attempt: a}, c.node.waitDeadline(p, now)
	c.held.Push(&a.held.link, a.held)
	c.deadlines.add(&a.exchange)
	if p.Mode == Cast {
		c.casts.held++
	}
	a.attach()
	return nil
}

func (h *heldAttempt) release() {
	c, a := h.conn, h.attempt
	a.held = nil
	c.held.Remove(&h.link)
	c.account.Release(a.call.size)
	c.deadlines.remove(&a.exchange)
	if a.call.mode == Cast {
		c.casts.held--
	}
}

func (h *heldAttempt) send() {
	h.release()
	if err := h.conn.sendNow(h.attempt, h.attempt.call.kept, time.Now()); err != nil {
		h.attempt.end(err, byUs)
	}
}
