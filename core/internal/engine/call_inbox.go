package engine

import (
	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// Windows and buffers are in bytes of frame bodies, which both sides count alike.
const (
	// firstWindow is small enough for every flight to be stalled at once.
	firstWindow = 8 << 10
	maxWindow   = 2 << 20
	// soloBuffer is held before we stop reading a plain peer's stream.
	soloBuffer = 64 << 10
	// unpacedBuffer is held for a plain peer that we have no way to slow.
	unpacedBuffer = 8 << 20
)

type result struct {
	value []byte
	size  int
}

// An inbox holds a call's results until they are polled.
type inbox struct {
	results  []result // those from next on are unread
	next     int
	first    [1]result // backs results for a call with only one
	buffered int       // their sizes, held in the budget

	window   int  // what the producer may run ahead by; 0 without credit
	widened  int  // what window has grown by, held in the budget
	credit   int  // what the producer has left
	consumed int  // polled since the last grant
	starved  bool // the consumer has had to wait since the last grant
}

func (b *inbox) empty() bool { return b.next == len(b.results) }

func (b *inbox) put(r result) {
	switch {
	case b.results == nil:
		b.results = b.first[:0]
	case b.next > len(b.results)/2:
		unread := copy(b.results, b.results[b.next:])
		clear(b.results[unread:])
		b.results, b.next = b.results[:unread], 0
	}
	b.results = append(b.results, r)
	b.buffered += r.size
}

// receiveResult may release Conn.mu, to wait for the consumer.
func (call *Call) receiveResult(l *lane, value []byte, size int) {
	c := call.conn
	share, overrun := budget.Admit, false
	switch {
	case call.once:
		share = budget.Finish
	case call.plain == nil:
		overrun = call.credit <= 0
		call.credit -= size
	case l == call.lane:
		// The stream is this call's alone, so not reading it slows just its producer.
		for !call.ended && call.buffered > 0 && (call.buffered >= soloBuffer || c.account.Held() >= crowded) {
			taken := call.plain.taken.next()
			c.unlock()
			<-taken
			c.mu.Lock()
		}
	default:
		overrun = call.buffered >= unpacedBuffer
	}

	var refusal *fault.Error
	switch {
	case call.ended:
		return
	case overrun:
		refusal = fault.New(fault.OverCapacity, "the peer sends items faster than they are consumed, and cannot be slowed")
	case !c.account.Reserve(size, share):
		refusal = overBudget(size)
	}
	if refusal != nil {
		refusal.Retryable = false // The handler has run.
		call.giveUp(refusal)
		return
	}

	wasEmpty := call.empty()
	call.put(result{value, size})
	if call.plain != nil {
		call.notePlainResult(l)
	}
	if call.once {
		call.cut(nil)
	} else if wasEmpty {
		c.wake(call.waker)
	}
}

// take returns the next result, or nil, and lets the producer go on.
func (call *Call) take() []byte {
	if call.empty() {
		call.starved = true
		return nil
	}
	r := call.results[call.next]
	call.results[call.next] = result{}
	call.next++
	call.buffered -= r.size
	if !call.released {
		call.conn.account.Release(r.size)
	}
	switch {
	case call.ended:
	case call.plain != nil:
		call.plain.taken.fire()
	default:
		call.replenish(r.size)
	}
	return r.value
}

// replenish returns credit once half the window is used. The window grows while
// the consumer outruns the producer, and never for one that does not.
func (call *Call) replenish(size int) {
	if call.consumed += size; call.consumed < call.window/2 {
		return
	}
	grant := call.consumed
	if growth := min(3*call.window, maxWindow-call.window); call.starved && call.conn.account.Reserve(growth, budget.Spare) {
		call.window += growth
		call.widened += growth
		grant += growth
	}
	call.credit += grant
	call.consumed, call.starved = 0, false
	call.lane.notify(&wire.Message{Kind: wire.Credited, ID: call.id, Credit: grant})
}

func (call *Call) discard() {
	if !call.released {
		call.conn.account.Release(call.buffered)
	}
	call.results, call.next, call.first, call.buffered = nil, 0, [1]result{}, 0
}
