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
	// expire ends it at its deadline.
	expire()
}

// A flight is what a Call and a Request have in common.
type flight struct {
	conn     *Conn
	id       string
	deadline time.Time // zero for none

	// Guarded by conn.mu.
	flyer  flyer
	lane   *lane
	onLane list.Link[flyer]
	place  int // in conn.deadlines, from 1; 0 if it is not there
	waker  Waker
}

func (f *flight) takeOff(self flyer, l *lane) {
	f.flyer, f.lane = self, l
	l.flights.Push(&f.onLane, self)
	if !f.deadline.IsZero() {
		f.conn.deadlines.add(f)
	}
}

func (f *flight) land() {
	f.conn.deadlines.remove(f)
	f.lane.flights.Remove(&f.onLane)
	f.lane.endIfUnused()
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
		heap.Remove(&d.flights, f.place-1)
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

func (d *deadlines) stop() {
	if d.timer != nil {
		d.timer.Stop()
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
	h[i].place, h[j].place = i+1, j+1
}

func (h *flightHeap) Push(x any) {
	f, _ := x.(*flight)
	*h = append(*h, f)
	f.place = len(*h)
}

func (h *flightHeap) Pop() any {
	last := len(*h) - 1
	f := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	f.place = 0
	return f
}
