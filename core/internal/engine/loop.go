package engine

import (
	"bytes"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// loopedEnvelope stands in for the envelope when a looped message is measured.
const loopedEnvelope = 64

// A loop is the state of a [Conn] that serves its own calls. They have the same
// checks, limits and flow control as any, but their messages are never encoded.
type loop struct {
	forth, back *lane // for what calls send, and for what requests send
	queue       []loopedMessage
}

type loopedMessage struct {
	wire.Message
	lane *lane
	size int
}

// NewLoop returns a connection to the node itself, which needs no Run.
func NewLoop(host *Host, options Options) *Conn {
	c := newConn(host, options)
	c.loop = &loop{forth: &lane{conn: c, role: looped}, back: &lane{conn: c, role: looped}}
	c.agreed = agreement{made: true, credit: true, inputStreams: true, maxFrame: host.MaxFrameBytes}
	return c
}

// send copies m, which arrives before Conn.mu is released. Delivering it here
// and now would re-enter the flight that sends it.
func (o *loop) send(l *lane, m *wire.Message) (int, *fault.Error) {
	size, err := l.conn.measure(m)
	if err == nil {
		copied := *m
		copied.Value = own(m.Value)
		if m.Err != nil {
			copied.Err = &fault.Error{
				Code: m.Err.Code, Message: m.Err.Message, Retryable: m.Err.Retryable, Details: bytes.Clone(m.Err.Details), Remote: true,
			}
		}
		o.queue = append(o.queue, loopedMessage{copied, l, size})
	}
	return size, err
}

func (c *Conn) measure(m *wire.Message) (int, *fault.Error) {
	size := loopedEnvelope + len(m.Operation) + len(m.Value) + len(m.Meta)
	if m.Err != nil {
		size += len(m.Err.Message) + len(m.Err.Details)
	}
	return size, c.checkSize(size)
}

// own copies a value of the host's.
func own(value []byte) []byte {
	if len(value) == 0 {
		return []byte("null")
	}
	return bytes.Clone(value)
}

func (o *loop) deliver() {
	c := o.forth.conn
	for i := 0; i < len(o.queue); i++ { //nolint:intrange // Each may add another.
		m := o.queue[i]
		if r := c.requests[m.ID]; r != nil && m.lane == o.forth {
			r.receive(m.lane, &m.Message, m.size)
		} else if call := c.calls[m.ID]; call != nil && m.lane == o.back {
			call.receive(m.lane, &m.Message, m.size)
		}
	}
	clear(o.queue)
	o.queue = o.queue[:0]
	if len(c.calls)+len(c.requests) == 0 && c.origin != c {
		c.deadlines.stopIfIdle() // Nothing closes a nest, so its timer must not keep it.
	}
}

// request admits the request of a call that is being launched, so that nothing
// can come between the two.
func (o *loop) request(m *wire.Message, p *Params) *fault.Error {
	c := o.forth.conn
	size, err := c.measure(m)
	if err != nil {
		return err
	}
	m.Value, m.Meta = own(m.Value), bytes.Clone(m.Meta)
	entry := p.entry
	if entry == nil {
		entry = c.external(m.Operation)
	}
	r := c.newRequest(m, size, entry)
	r.parent, r.session = p.parent, p.session
	switch refusal := o.back.admit(r, m); {
	case refusal == nil:
		c.wake((*admitted)(r))
	case m.Cast && refusal.Code == fault.OverCapacity: // No credit paces it, so its caller must hear.
		return refusal
	}
	return nil
}

// An admitted request goes on to its checks when it is woken.
type admitted Request

func (r *admitted) Wake() { (*Request)(r).proceed() }
