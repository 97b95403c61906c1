package engine

import (
	"container/heap"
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
	place     int32 // in conn.deadlines, from 1; 0 if it is not there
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

// deadlines is a heap of flights behind one timer. Most flights land long
// before their deadline, and then cost the runtime's timers nothing.
type deadlines struct {
	flights flightHeap
	onDue   func()
	timer   *time.Timer
	armed   time.Time // when timer fires, never after the first deadline; or zero
}

func (d *deadlines) add(f *flight) {
	heap.Push(&d.flights, f)
	d.arm(f.deadline)
}

func (d *deadlines) remove(f *flight) {
	if f.place > 0 {
		heap.Remove(&d.flights, int(f.place-1))
	}
}

func (d *deadlines) arm(at time.Time) {
	if !d.armed.IsZero() && !at.Before(d.armed) {
		return
	}
	d.armed = at
	if d.timer == nil {
		d.timer = time.AfterFunc(time.Until(at), d.onDue)
	} else {
		d.timer.Reset(time.Until(at))
	}
}

func (d *deadlines) stopIfIdle() {
	if len(d.flights) == 0 && !d.armed.IsZero() {
		d.timer.Stop()
		d.armed = time.Time{}
	}
}

func (c *Conn) expireDue() {
	c.mu.Lock()
	defer c.unlock()
	d, now := &c.deadlines, time.Now()
	d.armed = time.Time{}
	for len(d.flights) > 0 {
		first := d.flights[0]
		if first.deadline.After(now) {
			d.arm(first.deadline)
			return
		}
		d.remove(first)
		first.flyer.expire()
	}
}

type flightHeap []*flight

func (h flightHeap) Len() int           { return len(h) }
func (h flightHeap) Less(i, j int) bool { return h[i].deadline.Before(h[j].deadline) }

func (h flightHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = int32(i+1), int32(j+1) //nolint:gosec // MaxInFlight bounds them.
}

func (h *flightHeap) Push(x any) {
	f, _ := x.(*flight)
	*h = append(*h, f)
	f.place = int32(len(*h)) //nolint:gosec // MaxInFlight bounds it.
}

func (h *flightHeap) Pop() any {
	last := len(*h) - 1
	f := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	f.place = 0
	return f
}
