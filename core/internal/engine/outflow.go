package engine

import (
	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/list"
)

const (
	// smallFrame is a size that even every flight at once can afford.
	smallFrame = 4 << 10
	// itemBacklog is how far producers may run ahead of their stream.
	itemBacklog = 2 * chunkSize
	// crowded is the backlog of a whole connection at which, presumably with
	// many streams stalled, each may run only smallFrame ahead.
	crowded = 8 << 20
)

// An outflow paces the items that a flight sends: those of a subscription at
// its handler, or of an input stream at its caller.
type outflow struct {
	paced   bool // by the consumer's credit
	credit  int
	closed  bool // an input stream has had its last
	blocked bool // an item was turned away, and the waker waits to hear of room
	wanted  int  // the size of the item that was last offered
	turn    bool // it has waited in line, so it goes before newcomers
	inLine  list.Link[*flight]
}

func (o *outflow) pace(credit int) { o.paced, o.credit = true, credit }

// offer sends an item unless the consumer is behind. Then the flight's signal
// fires when it may be offered again, and unless waiting its waker is woken.
func (f *flight) offer(kind wire.Kind, item []byte, waiting bool) (bool, *fault.Error) {
	o := f.out
	f.leaveLine()
	o.wanted = len(item)
	switch {
	case f.lane == nil, o.paced && o.credit <= 0:
	case f.laneIsFull():
		f.lane.awaitingRoom.Push(&o.inLine, f)
	case !f.hasMemory():
		f.conn.awaitingMemory.Push(&o.inLine, f)
	default:
		o.turn = false
		// An item may be the answer that a duplex's peer waits for, or the last before more credit.
		if f.lane.items++; f.in != nil || o.paced && o.credit <= len(item)+smallFrame {
			f.lane.pressed = true
		}
		size, err := f.lane.queue(&wire.Message{Kind: kind, ID: f.id, Value: item}, budget.Finish)
		if err != nil {
			err.Retryable = false // The handler has run.
		} else if o.paced {
			o.credit -= size
		}
		return err == nil, err
	}
	o.blocked = o.blocked || !waiting
	return false, nil
}

func (f *flight) addCredit(credit int) {
	if o := f.out; o != nil && o.paced {
		if o.credit = int(min(int64(o.credit)+int64(credit), wire.MaxCredit)); o.credit > 0 {
			f.unblock()
		}
	}
}

func (f *flight) laneIsFull() bool {
	ahead := f.lane.backlogFor(f.id, f.out.wanted)
	if f.conn.unsent >= crowded {
		return ahead >= smallFrame
	}
	return ahead >= itemBacklog && !f.out.turn
}

// hasMemory keeps the large items of stalled streams to half of the budget.
func (f *flight) hasMemory() bool {
	c, size := f.conn, f.out.wanted
	return size <= smallFrame || c.unsent == 0 || c.unsent+size <= c.host.MaxConnectionBytes/2
}

// offerRoom wakes the producers that a written chunk has made room for.
func (l *lane) offerRoom() {
	for f := range l.awaitingRoom.All() {
		if l.backlog-l.bulk.bytes >= itemBacklog {
			break
		}
		if l.backlogFor(f.id, f.out.wanted) < itemBacklog {
			f.out.turn = true
			f.unblock()
		}
	}
	for f := range l.conn.awaitingMemory.All() {
		if f.hasMemory() {
			f.unblock()
		}
	}
}

func (f *flight) unblock() {
	f.leaveLine()
	f.changed.fire()
	if f.out.blocked {
		f.out.blocked = false
		f.conn.wake(f.waker)
	}
}

func (f *flight) leaveLine() {
	if f.out != nil && f.lane != nil {
		f.lane.awaitingRoom.Remove(&f.out.inLine)
		f.conn.awaitingMemory.Remove(&f.out.inLine)
	}
}
