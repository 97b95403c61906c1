package engine

import (
	"container/heap"
	"time"
)

// deadlines keeps an endpoint's exchanges behind one timer. Most of them end
// long before that fires, so they are put in order only when it does.
// The endpoint's mutex guards it.
type deadlines struct {
	fresh  []*exchange // added since the timer last fired
	sorted deadlineHeap
	onDue  func()
	timer  *time.Timer
	armed  time.Time // when timer fires, never after the first deadline; or zero
}

func (d *deadlines) add(x *exchange) {
	d.fresh = append(d.fresh, x)
	x.place = -int32(len(d.fresh)) //nolint:gosec // MaxInFlight bounds it.
	d.arm(x.deadline)
}

func (d *deadlines) remove(x *exchange) {
	switch {
	case x.place > 0:
		heap.Remove(&d.sorted, int(x.place-1))
	case x.place < 0:
		last := len(d.fresh) - 1
		moved := d.fresh[last]
		d.fresh[-x.place-1], moved.place = moved, x.place
		d.fresh[last], d.fresh = nil, d.fresh[:last]
		x.place = 0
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

func (e *Endpoint) expireDue() {
	e.mu.Lock()
	defer e.mu.unlockAndWake()
	d, now := &e.deadlines, time.Now()
	for _, x := range d.fresh {
		heap.Push(&d.sorted, x)
	}
	d.fresh, d.armed = nil, time.Time{}
	for len(d.sorted) > 0 {
		first := d.sorted[0]
		if first.deadline.After(now) {
			d.arm(first.deadline)
			return
		}
		d.remove(first)
		first.owner.expire()
	}
}

type deadlineHeap []*exchange

func (h deadlineHeap) Len() int           { return len(h) }
func (h deadlineHeap) Less(i, j int) bool { return h[i].deadline.Before(h[j].deadline) }

func (h deadlineHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = int32(i+1), int32(j+1) //nolint:gosec // MaxInFlight bounds them.
}

func (h *deadlineHeap) Push(added any) {
	x, _ := added.(*exchange)
	*h = append(*h, x)
	x.place = int32(len(*h)) //nolint:gosec // MaxInFlight bounds it.
}

func (h *deadlineHeap) Pop() any {
	last := len(*h) - 1
	x := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	x.place = 0
	return x
}
