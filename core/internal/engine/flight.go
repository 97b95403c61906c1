package engine

import (
	"context"
	"time"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/internal/list"
)

// flightCost is charged to the budget for each flight's bookkeeping.
const flightCost = 1 << 10

// A flyer is a Call or a Request.
type flyer interface {
	// cut ends it without a word to the peer, which is gone or knows already.
	cut(*fault.Error)
	// cancel ends it, and tells the peer.
	cancel(*fault.Error)
	// expire ends it at its deadline.
	expire()
}

// A flight is what a Call and a Request have in common.
type flight struct {
	conn     *Conn
	id       string
	deadline time.Time // zero for none

	flyer flyer
	in    *inbox   // nil unless it receives a stream of items
	out   *outflow // nil unless it sends one

	// Guarded by conn.mu.
	lane      *lane // nil until it takes off
	onLane    list.Link[flyer]
	landed    bool
	place     int32 // in conn.deadlines: from 1 if sorted, from -1 if fresh, else 0
	waker     Waker
	changed   signal
	surviving *list.Link[*flight] // see Host.survivors
}

func (f *flight) takeOff(l *lane) {
	f.lane = l
	l.flights.Push(&f.onLane, f.flyer)
	if !f.deadline.IsZero() {
		f.conn.deadlines.add(f)
	}
}

func (f *flight) land() {
	c := f.conn
	f.landed = true
	c.deadlines.remove(f)
	f.leaveLine()
	if f.in != nil {
		c.account.Release(f.in.widened)
	}
	if f.surviving != nil {
		c.host.disown(f)
	}
	if f.lane != nil {
		f.lane.flights.Remove(&f.onLane)
		f.lane.endIfUnused()
	}
	f.changed.fire()
	c.calmDown()
}

// tell lets the host know that there is something new to poll.
func (f *flight) tell() {
	f.changed.fire()
	f.conn.wake(f.waker)
}

func timedOut() *fault.Error {
	return fault.Because(context.DeadlineExceeded, fault.Timeout, "deadline exceeded")
}
