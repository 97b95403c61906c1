package engine

import (
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// Windows are in bytes of frame bodies, which both sides count alike.
const (
	// firstWindow is small enough for every exchange to be stalled at once.
	firstWindow = 8 << 10
	// A window grows to usualWindow for any quick consumer, and beyond only if the path is what holds it back.
	usualWindow = 2 << 20
	maxWindow   = 16 << 20
)

// A stream with the usual window keeps both sides busy, and a call beside it waits
// for them. So the window narrows while the connection has quick calls. Those also show that
// the path is short enough for it, which the transport cannot, since it may end at a proxy.
const (
	quickCall    = time.Millisecond
	narrowWindow = 512 << 10
	narrowItems  = 8 // must still fit
	narrowTime   = time.Second
)

// An itemWindow is how far a producer may run ahead of its consumer.
type itemWindow struct {
	window   int  // 0 without credit
	widened  int  // what window has grown by, held in the budget
	credit   int  // what the producer has left
	consumed int  // polled since the last grant
	starved  bool // the consumer has had to wait since the last grant

	// These are kept up once the window has reached narrowWindow.
	callsSeen              uint32 // of the endpoint's quickCalls
	grantedAt, narrowUntil time.Time
}

// useCredit puts the producer on credit, and returns its first.
func (w *itemWindow) useCredit() int {
	w.window, w.credit = firstWindow, firstWindow
	return firstWindow
}

// noteCall follows a call with one result that has succeeded. A broker's next may go much further.
func (e *Endpoint) noteCall(took time.Duration) {
	if c, ok := e.backend.(*Conn); ok && !c.brokered && took < quickCall {
		e.quickCalls++
	}
}

// returnCredit follows the consumption of an item, and grants credit once half the window is used.
func (x *exchange) returnCredit(itemSize int) {
	in, account := x.in, &x.endpoint.account
	if in.consumed += itemSize; in.consumed < in.window/2 {
		return
	}
	change := x.nextWindow(itemSize) - in.window
	if change < 0 {
		account.Release(-change)
	} else if change > 0 && !account.Reserve(change, budget.Spare) {
		change = 0
	}
	grant := in.consumed + change
	in.window += change
	in.widened += change
	in.credit += grant
	in.consumed, in.starved = 0, false
	if grant > 0 {
		x.carrier.notify(wire.Message{Kind: wire.Credited, ID: x.id, Credit: grant})
	}
}

// nextWindow is wider only if the consumer outruns the producer. It is narrower
// by at most what has been consumed, since credit cannot be taken back.
func (x *exchange) nextWindow(itemSize int) int {
	in := x.in
	var took time.Duration
	if in.window >= narrowWindow {
		now := time.Now()
		took, in.grantedAt = now.Sub(in.grantedAt), now
		if calls := x.endpoint.quickCalls; calls != in.callsSeen {
			in.callsSeen, in.narrowUntil = calls, now.Add(narrowTime)
		}
		narrow := max(narrowWindow, narrowItems*itemSize)
		if now.Before(in.narrowUntil) && in.window >= narrow {
			return max(narrow, in.window-in.consumed)
		}
	}
	switch {
	case !in.starved:
		return in.window
	case in.window < usualWindow:
		return min(4*in.window, usualWindow)
	case took < 2*x.carrier.roundTrip():
		return min(2*in.window, maxWindow)
	default:
		return in.window
	}
}
