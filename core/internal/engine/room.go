package engine

import (
	"errors"
	"time"

	"github.com/alknet-go/alknet/core/internal/fault"
)

// A room is the state of a [Conn] that holds a dialed peer's calls between its
// connections. None of them has been sent, so none is ever sent twice.
type room struct {
	current *Conn // nil at first
	absence error // why there is no connection
}

// NewRoom returns a room, whose Close fails what it holds.
func NewRoom(host *Host) *Conn {
	c := newConn(host, Options{})
	c.room = &room{absence: errors.New("the connection was lost")}
	return c
}

// Explain sets the reason that a call is given if it waits in vain.
func (c *Conn) Explain(absence error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.room.absence = absence
}

// Forward sends the calls that the room holds on a new connection, and later
// ones for as long as that lasts.
func (c *Conn) Forward(to *Conn) {
	c.mu.Lock()
	defer c.unlock()
	c.room.current, c.room.absence = to, errors.New("the connection was lost")
	for _, call := range c.held.Members() {
		moved, err := c.passOn(&call.held.params, call.waker, time.Now())
		switch {
		case err != nil:
			call.cut(err)
		case moved != nil:
			call.moveTo(moved)
		}
	}
}

// passOn starts a call on the room's connection. It returns nothing if that takes no calls.
func (c *Conn) passOn(p *Params, w Waker, now time.Time) (*Call, *fault.Error) {
	to := c.room.current
	if to == nil {
		return nil, nil
	}
	to.mu.Lock()
	defer func() {
		// A waker may call back in, so it waits for the room's lock as well.
		c.woken, to.woken = append(c.woken, to.woken...), nil
		to.mu.Unlock()
	}()
	if to.retiredBy != nil {
		return nil, nil
	}
	return to.launch(p, w, now)
}

// moveTo leaves call as a signpost to the call that took its place.
func (call *Call) moveTo(moved *Call) {
	call.conn.host.Called.inFlight.Add(-1)
	call.counted = false
	call.cut(nil)
	call.release()
	call.moved = moved
}

// lock locks the connection that the call is on by now, and returns the call there.
func (call *Call) lock() *Call {
	call.conn.mu.Lock()
	if moved := call.moved; moved != nil {
		call.conn.mu.Unlock()
		return moved.lock()
	}
	return call
}
