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

// An inbox holds the items that a flight receives until they are polled: those
// of a subscription at its caller, or of an input stream at its handler.
type inbox struct {
	items    itemQueue
	buffered int  // their sizes, held in the budget
	complete bool // an input stream has had its last

	window   int  // what the producer may run ahead by; 0 without credit
	widened  int  // what window has grown by, held in the budget
	credit   int  // what the producer has left
	consumed int  // polled since the last grant
	starved  bool // the consumer has had to wait since the last grant
}

func (b *inbox) empty() bool { return b == nil || b.items.empty() }

// pace puts the producer on credit, and returns its first.
func (b *inbox) pace() int {
	b.window, b.credit = firstWindow, firstWindow
	return firstWindow
}

// put takes an item that came on l. It may release Conn.mu, to wait for the consumer.
func (f *flight) put(l *lane, r result) *fault.Error {
	c, b := f.conn, f.in
	overrun := false
	switch {
	case b.window > 0:
		overrun = b.credit <= 0
		b.credit -= r.size
	case l == f.lane && l.role != only && l.flights.Len() == 1:
		// The stream is this flight's alone, so not reading it slows just its producer.
		for !f.landed && b.buffered > 0 && (b.buffered >= soloBuffer || c.account.Held() >= crowded) {
			c.await(&f.changed)
		}
	default:
		overrun = b.buffered >= unpacedBuffer
	}
	switch {
	case f.landed:
		return nil
	case overrun:
		return fault.New(fault.OverCapacity, "the peer sends items faster than they are consumed, and cannot be slowed")
	case !c.account.Reserve(r.size, budget.Admit):
		return overBudget(r.size)
	}

	if b.empty() {
		f.tell()
	}
	b.items.push(r, b.widened > 0)
	b.buffered += r.size
	return nil
}

// take returns the next item, or nil, and lets the producer go on.
func (f *flight) take(buffer []byte) []byte {
	b := f.in
	if b.empty() {
		b.starved = true
		return nil
	}
	r := b.items.pop(buffer)
	b.buffered -= r.size
	f.conn.account.Release(r.size)
	if b.window == 0 {
		f.changed.fire()
	} else if !f.landed && !b.complete {
		f.replenish(r.size)
	}
	return r.value
}

// replenish returns credit once half the window is used. The window grows while
// the consumer outruns the producer, and never for one that does not.
func (f *flight) replenish(size int) {
	b := f.in
	if b.consumed += size; b.consumed < b.window/2 {
		return
	}
	grant := b.consumed
	if growth := min(3*b.window, maxWindow-b.window); b.starved && f.conn.account.Reserve(growth, budget.Spare) {
		b.window += growth
		b.widened += growth
		grant += growth
	}
	b.credit += grant
	b.consumed, b.starved = 0, false
	f.lane.notify(&wire.Message{Kind: wire.Credited, ID: f.id, Credit: grant})
}

// discard drops the unread items.
func (f *flight) discard() {
	if b := f.in; b != nil {
		f.conn.account.Release(b.buffered)
		b.items, b.buffered = itemQueue{}, 0
	}
}
