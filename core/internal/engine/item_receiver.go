package engine

import (
	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/internal/payload"
)

// Buffers are in bytes of frame bodies.
const (
	// ownStreamBuffer is held before we stop reading a plain peer's stream.
	ownStreamBuffer = 64 << 10
	// unpacedBuffer is held for a plain peer that we have no way to slow.
	unpacedBuffer = 8 << 20
)

// An item is a value, and what its frame costs in credit and in memory.
type item struct {
	value payload.Value
	size  int
}

// An itemReceiver holds the items that an exchange receives until they are polled: those
// of a subscription at its caller, or of an input stream at its handler.
type itemReceiver struct {
	items    itemQueue
	buffered int  // their sizes, held in the budget
	ended    bool // no more will come

	checking bool          // a goroutine has the next item, to check it against its schema
	checked  payload.Value // that item, from when it has passed until it is polled

	itemWindow
}

func (in *itemReceiver) empty() bool { return in == nil || in.items.empty() }

// putItem takes an item. It may release the mutex, to wait for the consumer.
func (x *exchange) putItem(from carrier, next item) *fault.Error {
	e, in := x.endpoint, x.in
	overrun := false
	switch {
	case in.window > 0:
		overrun = in.credit <= 0
		in.credit -= next.size
	case from.carriesOnly(x):
		for !in.ended && in.buffered > 0 && (in.buffered >= ownStreamBuffer || e.account.Held() >= crowded) {
			e.mu.await(&x.host.changed)
		}
	default:
		overrun = in.buffered >= unpacedBuffer
	}
	switch {
	case in.ended:
		return nil
	case overrun:
		return fault.New(fault.OverCapacity, "the peer sends items faster than they are consumed, and cannot be slowed")
	case !e.account.Reserve(next.size, budget.Admit):
		return overBudget(next.size)
	}

	if in.empty() {
		x.notifyHost()
	}
	in.items.push(next, in.widened > 0)
	in.buffered += next.size
	return nil
}

// takeItem returns the next item, or nothing, and lets the producer go on.
func (x *exchange) takeItem(buffer []byte) payload.Value {
	in := x.in
	if in.empty() {
		in.starved = true
		return payload.Value{}
	}
	next := in.items.pop(buffer)
	in.buffered -= next.size
	x.endpoint.account.Release(next.size)
	if in.window == 0 {
		x.host.changed.fire()
	} else if !in.ended {
		x.returnCredit(next.size)
	}
	return next.value
}

// discardItems drops the unread items.
func (x *exchange) discardItems() {
	if in := x.in; in != nil {
		x.endpoint.account.Release(in.buffered)
		in.items, in.buffered = itemQueue{}, 0
	}
}
