package engine

import (
	"context"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// largeInput gets a stream of its own, so that it holds up no other call.
const largeInput = 256 << 10

// Params describe a call or a subscription.
type Params struct {
	Operation string
	// Input is JSON, which is copied. Empty stands for null.
	Input []byte
	Meta  []byte
	Token string
	// Subscribe asks for every result, rather than the first.
	Subscribe bool
	// Deadline, if zero, is the node's default for a call and none for a subscription.
	Deadline time.Time
}

// A Call is a request of ours. The host polls it to its end, or aborts it.
// It is safe for concurrent use.
type Call struct {
	flight
	once bool

	// Guarded by conn.mu.
	ended    bool         // the peer has no more part in it
	err      *fault.Error // what follows the last result; nil for a clean end
	released bool         // it no longer counts against the limits
	inbox
	plain *plainCall // nil if the peer has the credit extension
}

// Start sends a request without blocking. w is woken whenever Poll has news.
func (c *Conn) Start(p *Params, w Waker) (*Call, *fault.Error) {
	m := wire.Message{
		Kind:      wire.Requested,
		Operation: strings.TrimPrefix(p.Operation, "/"),
		Value:     p.Input,
		Meta:      p.Meta,
		Token:     p.Token,
	}
	if err := c.checkRequest(&m); err != nil {
		return nil, err
	}
	call := &Call{flight: flight{conn: c, deadline: p.Deadline, waker: w}, once: !p.Subscribe}
	switch {
	case !p.Deadline.IsZero():
		if m.Timeout = time.Until(p.Deadline); m.Timeout <= 0 {
			return nil, timedOut()
		}
	case call.once:
		m.Timeout, call.deadline = c.host.CallTimeout, time.Now().Add(c.host.CallTimeout)
	}

	c.mu.Lock()
	defer c.unlock()
	if err := call.launch(&m); err != nil {
		return nil, err
	}
	return call, nil
}

func (c *Conn) checkRequest(m *wire.Message) *fault.Error {
	if m.Operation == "" || !utf8.ValidString(m.Operation) {
		return fault.New(fault.InvalidInput, "operation name %s is empty or not UTF-8", fault.Quote(m.Operation))
	}
	if err := wire.CheckValue(m.Value, c.host.MaxDepth); err != nil {
		return fault.New(fault.InvalidInput, "input is %w", err)
	}
	if err := wire.CheckValue(m.Meta, c.host.MaxDepth); err != nil {
		return fault.New(fault.InvalidInput, "meta is %w", err)
	}
	if len(m.Meta) > 0 && !wire.IsObject(m.Meta) {
		return fault.New(fault.InvalidInput, "meta is not a JSON object")
	}
	return nil
}

func (call *Call) launch(m *wire.Message) *fault.Error {
	c := call.conn
	switch {
	case c.closed != nil:
		return c.notConnected(c.closed.Unwrap())
	case c.peerIsClosing:
		return c.notConnected(transport.ErrClosedByPeer)
	case c.calling >= c.host.MaxInFlight:
		return tooManyInFlight(c.host.MaxInFlight)
	}
	l := c.laneFor(call.once, len(m.Value))
	if l == nil {
		return overBudget(laneCost)
	}

	c.lastID++
	var id [24]byte
	call.id = string(strconv.AppendUint(append(id[:0], c.idPrefix...), c.lastID, 36))
	m.ID = call.id
	switch {
	case !c.agreed.credit:
		call.plain = &plainCall{operation: m.Operation, token: m.Token}
	case call.once:
		m.Once = true
	default:
		m.Credit, call.credit, call.window = firstWindow, firstWindow, firstWindow
	}
	if _, err := l.send(m, budget.Admit); err != nil {
		if l.role == solo {
			l.reset(err)
		}
		return err
	}

	c.calling++
	c.calls[call.id] = call
	call.takeOff(call, l)
	if l.role == solo && !c.agreed.credit {
		l.closeWrite() // No credit will follow.
	}
	return nil
}

func (c *Conn) notConnected(cause error) *fault.Error {
	return fault.New(fault.Unavailable, "not connected to %s: %w", c.transport.RemoteAddr(), cause)
}

// laneFor picks a call's stream. Subscriptions share one apart from the calls,
// so that a busy one does not delay them. A plain peer may serve a stream's
// requests one after another, so there each gets its own.
func (c *Conn) laneFor(once bool, size int) *lane {
	if !c.agreed.sharedStreams || size > largeInput {
		return c.newLane(solo, budget.Admit)
	}
	slot := &c.subscribeLane
	if once {
		slot = &c.callLane
	}
	if l := *slot; l == nil || l.dead || l.readDone {
		*slot = c.newLane(shared, budget.Admit)
	}
	return *slot
}

// receive handles an event that came on l, which may be any lane.
func (call *Call) receive(l *lane, m *wire.Message, size int) {
	switch m.Kind {
	case wire.Responded:
		call.receiveResult(l, m.Value, size)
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
	case wire.Requested, wire.Credited, wire.Unknown:
	}
}

// Poll returns the next result. It returns nothing if there is none yet, and
// after the last one [io.EOF] or a *fault.Error.
func (call *Call) Poll() ([]byte, error) {
	c := call.conn
	c.mu.Lock()
	defer c.unlock()
	result := call.take()
	if call.ended && call.empty() {
		call.release()
	}
	switch {
	case result != nil || !call.ended:
		return result, nil
	case call.err != nil:
		return nil, call.err
	default:
		return nil, io.EOF
	}
}

// Abort ends the call here and at the peer, and drops the items that were not
// polled. A result or an end that is all that is left to poll is kept.
func (call *Call) Abort(cause error) {
	c := call.conn
	c.mu.Lock()
	defer c.unlock()
	if !call.ended || !call.once && !call.empty() {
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

func (call *Call) expire() { call.drop(timedOut()) }

// drop gives up, and puts reason ahead of the items that were not polled.
func (call *Call) drop(reason *fault.Error) {
	call.discard()
	call.giveUp(reason)
	call.err = reason
	call.conn.wake(call.waker)
}

// giveUp ends the call and stops the peer's handler.
func (call *Call) giveUp(reason *fault.Error) {
	if call.ended {
		return
	}
	call.cut(reason)
	abort := &wire.Message{Kind: wire.Aborted, ID: call.id}
	l := call.lane
	if l.role != solo {
		l.aborted = true
		l.notify(abort)
		return
	}
	// The reset stops a request that is still being sent, or a reply that is.
	// A plain peer may not connect that to its handler, so it is told as well.
	l.reset(reason)
	if call.plain != nil && l.stream != nil {
		call.conn.sendAlone(abort)
	}
}

func (call *Call) cut(reason *fault.Error) {
	if call.ended {
		return
	}
	call.ended, call.err = true, reason
	delete(call.conn.calls, call.id)
	call.land()
	if call.plain != nil {
		call.plain.stop()
	}
	call.conn.wake(call.waker)
}

func (call *Call) release() {
	if !call.released {
		call.released = true
		call.conn.calling--
		call.conn.account.Release(call.buffered + call.widened)
	}
}
