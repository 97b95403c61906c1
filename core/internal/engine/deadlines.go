package engine

import (
	"container/heap"
	"time"
)

// deadlines keeps a connection's flights behind one timer. Most flights land
// long before that fires, so they are put in order only when it does.
// Conn.mu guards it.
type deadlines struct {
	fresh  []*flight // added since the timer last fired
	sorted flightHeap
	onDue  func()
	timer  *time.Timer
	armed  time.Time // when timer fires, never after the first deadline; or zero
}

func (d *deadlines) add(f *flight) {
	d.fresh = append(d.fresh, f)
	f.place = -int32(len(d.fresh)) //nolint:gosec // MaxInFlight bounds it.
	d.arm(f.deadline)
}

func (d *deadlines) remove(f *flight) {
	switch {
	case f.place > 0:
		heap.Remove(&d.sorted, int(f.place-1))
	case f.place < 0:
		last := len(d.fresh) - 1
		moved := d.fresh[last]
		d.fresh[-f.place-1], moved.place = moved, f.place
		d.fresh[last], d.fresh = nil, d.fresh[:last]
		f.place = 0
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
	if len(d.fresh)+len(d.sorted) == 0 && !d.armed.IsZero() {
		d.timer.Stop()
		d.armed = time.Time{}
	}
}

func (c *Conn) expireDue() {
	c.mu.Lock()
	defer c.unlock()
	d, now := &c.deadlines, time.Now()
	for _, f := range d.fresh {
		heap.Push(&d.sorted, f)
	}
	d.fresh, d.armed = nil, time.Time{}
	for len(d.sorted) > 0 {
		first := d.sorted[0]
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
