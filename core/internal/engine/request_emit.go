package engine

import (
	"errors"
	"fmt"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/wire"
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

// Emit sends an item, and waits while the consumer is behind.
func (r *Request) Emit(item []byte) *fault.Error {
	if err := r.checkItem(item); err != nil {
		return err
	}
	c := r.conn
	c.mu.Lock()
	defer c.unlock()
	for {
		if sent, err := r.offer(item); sent || err != nil {
			return err
		}
		changed := r.changed.next()
		c.unlock()
		<-changed
		c.mu.Lock()
	}
}

// TryEmit sends an item unless the consumer is behind. If it is, the request's
// watcher is woken when the item may be offered again.
func (r *Request) TryEmit(item []byte) (bool, *fault.Error) {
	if err := r.checkItem(item); err != nil {
		return false, err
	}
	r.conn.mu.Lock()
	defer r.conn.unlock()
	sent, err := r.offer(item)
	r.blocked = r.blocked || !sent
	return sent, err
}

// checkItem fails the request for a bad item: going on without it would make
// a stream with a hole look complete.
func (r *Request) checkItem(item []byte) *fault.Error {
	mistake := wire.CheckValue(item, r.conn.host.MaxDepth)
	switch {
	case r.entry.Type != registry.Subscription:
		mistake = errors.New("only a subscription emits items; respond with an output")
	case mistake != nil:
		mistake = fmt.Errorf("item is %w", mistake)
	default:
		return nil
	}
	r.logFailure(mistake)
	r.conn.mu.Lock()
	defer r.conn.unlock()
	r.cancel(handlerFailed())
	return fault.New(fault.InvalidInput, "%w", mistake)
}

func (r *Request) offer(item []byte) (bool, *fault.Error) {
	if r.err != nil {
		return false, r.err
	}
	r.leaveLine()
	r.wanted = len(item)
	switch {
	case r.credited && r.credit <= 0:
	case r.laneIsFull():
		r.lane.awaitingRoom.Push(&r.inLine, r)
	case !r.conn.hasMemoryFor(r.wanted):
		r.conn.awaitingMemory.Push(&r.inLine, r)
	default:
		r.turn = false
		size, err := r.sendResult(item)
		if r.credited {
			r.credit -= size
		}
		if r.once {
			r.cut(errAnswered)
		}
		return err == nil, err
	}
	return false, nil
}

func (r *Request) laneIsFull() bool {
	if r.conn.unsent >= crowded {
		return r.lane.backlog >= smallFrame
	}
	return r.lane.backlog >= itemBacklog && !r.turn
}

// hasMemoryFor keeps the large items of stalled streams to half of the budget.
func (c *Conn) hasMemoryFor(size int) bool {
	return size <= smallFrame || c.unsent == 0 || c.unsent+size <= c.host.MaxConnectionBytes/2
}

// offerRoom wakes the producers that a written chunk has made room for.
func (l *lane) offerRoom() {
	if l.backlog < itemBacklog {
		for r, ok := l.awaitingRoom.Pop(); ok; r, ok = l.awaitingRoom.Pop() {
			r.turn = true
			r.unblock()
		}
	}
	for _, r := range l.conn.awaitingMemory.Members() {
		if l.conn.hasMemoryFor(r.wanted) {
			r.unblock()
		}
	}
}

func (r *Request) unblock() {
	r.leaveLine()
	r.changed.fire()
	if r.blocked {
		r.blocked = false
		r.conn.wake(r.waker)
	}
}

func (r *Request) leaveLine() {
	r.lane.awaitingRoom.Remove(&r.inLine)
	r.conn.awaitingMemory.Remove(&r.inLine)
}
