package engine

import (
	"bytes"
	"context"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/payload"
)

// localEnvelope stands in for the envelope when a local message is measured.
const localEnvelope = 64

// A Local is an endpoint that serves its own calls. They have the same checks,
// limits and flow control as any, but their messages are never encoded.
type Local struct {
	Endpoint
	toHandlers, toCallers pipe
	queue                 []localMessage // guarded by mu, and empty whenever that is free
}

// A pipe is one direction of a [Local].
type pipe struct {
	local *Local
}

type localMessage struct {
	wire.Message
	pipe *pipe
	size int
}

// NewSelf returns the endpoint on which the node calls itself.
func NewSelf(node *Node, options Options) *Local {
	l := NewLocal(node, options)
	l.self = true
	return l
}

// NewLocal returns an endpoint whose calls are served as those of a peer with these options would be.
func NewLocal(node *Node, options Options) *Local {
	l := new(Local)
	l.init(node, l, options)
	l.toHandlers.local, l.toCallers.local, l.mu.beforeUnlock = l, l, l.deliver
	return l
}

// Drain refuses new requests, and returns once nothing is in flight. If ctx ends first, it returns false.
func (l *Local) Drain(ctx context.Context) bool {
	l.mu.Lock()
	defer l.mu.unlockAndWake()
	l.draining = true
	return l.awaitWork(ctx, l.isIdle)
}

// Close fails everything in flight. It does not wait for handlers.
func (l *Local) Close() {
	l.mu.Lock()
	defer l.mu.unlockAndWake()
	l.close(errClosedHere)
}

// send admits the request at once, so that nothing can come between it and its attempt.
func (l *Local) send(a *attempt, p Params, now time.Time) *fault.Error {
	var m wire.Message
	if err := a.fillRequest(&m, &p, now); err != nil {
		return err
	}
	size, err := l.measure(&m)
	if err != nil {
		return err
	}
	if m.Cast = p.Mode == Cast; !m.Cast {
		a.useCredit(&m, true)
	}
	m.SetPayload(own(m.Payload()))
	m.Meta = bytes.Clone(m.Meta)
	entry := p.entry
	if entry == nil {
		if entry = l.external(m.Operation); entry != nil && entry.Control && !l.self {
			entry = nil // Those are for a connection.
		}
	}

	r := l.newRequest(&m, size, entry)
	r.parent, r.session, r.uncounted = p.parent, p.session, p.control
	switch refusal := l.admit(r, &m, &l.toCallers, false); {
	case refusal == nil:
		l.mu.wake((*admitted)(r))
	case m.Cast && refusal.Code == fault.OverCapacity: // No credit paces it, so its caller must hear.
		return refusal
	}
	if m.Cast {
		a.sentAsCast()
	} else {
		a.sent(&l.toHandlers)
	}
	return nil
}

// An admitted request goes on to its checks when it is woken.
type admitted Request

func (r *admitted) Wake() { (*Request)(r).startChecks() }

func (l *Local) castFinished() {}

func (l *Local) publishedType(kind registry.Type) (registry.Type, bool) { return kind, true }

func (l *Local) measure(m *wire.Message) (int, *fault.Error) {
	size := localEnvelope + len(m.Operation) + m.Payload().Len() + len(m.Meta) + len(m.Token)
	if m.Err != nil {
		size += len(m.Err.Message) + len(m.Err.Details)
	}
	return size, checkFrameSize(size, l.node.MaxFrameBytes)
}

// enqueue copies m, which arrives before the mutex is released. Delivering it
// here and now would re-enter the exchange that sends it.
func (p *pipe) enqueue(m wire.Message) (int, *fault.Error) {
	size, err := p.local.measure(&m)
	if err != nil {
		return size, err
	}
	m.SetPayload(own(m.Payload()))
	if e := m.Err; e != nil {
		m.Err = &fault.Error{Code: e.Code, Message: e.Message, Retryable: e.Retryable, Details: bytes.Clone(e.Details), Remote: true}
	}
	p.local.queue = append(p.local.queue, localMessage{m, p, size})
	return size, nil
}

func (l *Local) deliver() {
	for i := 0; i < len(l.queue); i++ { //nolint:intrange // Each may add another.
		if m := l.queue[i]; m.pipe == &l.toCallers {
			if a := l.attempts[m.ID]; a != nil {
				a.receive(m.pipe, &m.Message, m.size)
			}
		} else if r := l.requests[m.ID]; r != nil {
			r.receive(m.pipe, &m.Message, m.size)
		}
	}
	clear(l.queue)
	l.queue = l.queue[:0]
	if l.origin != &l.Endpoint && len(l.attempts)+len(l.requests) == 0 {
		l.deadlines.stopIfIdle() // Nothing closes the endpoint of nested calls, so its timer must not keep it.
	}
}

// own copies a value of the host's.
func own(value payload.Value) payload.Value {
	if len(value.JSON) == 0 {
		return null()
	}
	return payload.Clone(value)
}

func null() payload.Value { return payload.Value{JSON: []byte("null")} }

func (p *pipe) send(m wire.Message, _ budget.Share) *fault.Error {
	_, err := p.enqueue(m)
	return err
}

func (p *pipe) notify(m wire.Message) { _, _ = p.enqueue(m) } // It is below any limit on frames.

func (p *pipe) sendItem(kind wire.Kind, id string, value payload.Value, _ bool) (int, *fault.Error) {
	return p.enqueue(wire.Message{Kind: kind, ID: id, Value: value.JSON, Parts: value.Parts})
}

func (p *pipe) abort(a *attempt, _ *fault.Error) {
	p.notify(wire.Message{Kind: wire.Aborted, ID: a.id})
}

func (p *pipe) hasRoom(*exchange, int) bool { return true }
func (p *pipe) add(*exchange)               {}
func (p *pipe) remove(*exchange)            {}
func (p *pipe) carriesOnly(*exchange) bool  { return false }
func (p *pipe) roundTrip() time.Duration    { return 0 }
