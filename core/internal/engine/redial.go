package engine

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/core/internal/fault"
)

var errLost = errors.New("the connection was lost")

// A Redial is the route to a peer that has one connection at a time. Between
// connections it holds calls. It retries only those that were never sent, so
// none is sent twice. Whoever dials gives it each connection.
type Redial struct {
	current atomic.Pointer[watchedConn] // nil while calls wait

	queue  *CallQueue // its mutex guards closed, and changes of current
	closed bool
}

// NewRedial returns a route that has no connection yet.
func NewRedial(node *Node) *Redial {
	return &Redial{queue: NewCallQueue(node, errors.New("the first connection is being made"))}
}

// Pick implements [Route].
func (r *Redial) Pick(call *Call, now time.Time) (*Endpoint, *fault.Error) {
	if c := r.current.Load(); c.usable(now) {
		return &c.Endpoint, nil
	}
	r.queue.Lock()
	defer r.queue.Unlock()
	switch c := r.current.Load(); {
	case r.closed:
		return nil, notConnected("", errClosedHere)
	case c.usable(now):
		return &c.Endpoint, nil
	default:
		return nil, r.queue.Add(call)
	}
}

// Retry implements [Route].
func (r *Redial) Retry(f Failure) bool { return f.Retired && !f.Sent }

// Use sends the calls that wait on a new connection, and later ones for as long as that lasts.
func (r *Redial) Use(conn *Conn) {
	r.Explain(errLost)
	c := watchReplaceable(conn)
	for call := r.nextFor(c); call != nil; call = r.nextFor(c) {
		call.Resume(&c.Endpoint)
	}
}

// nextFor returns a call for c. Only when none is left does c become current, so that no new call overtakes them.
func (r *Redial) nextFor(c *watchedConn) *Call {
	r.queue.Lock()
	defer r.queue.Unlock()
	if r.closed || c.isRetired() {
		return nil
	}
	call := r.queue.Pop()
	if call == nil {
		r.current.Store(c)
	}
	return call
}

// Explain sets the reason that a call is given if it waits in vain.
func (r *Redial) Explain(cause error) {
	r.queue.Lock()
	defer r.queue.Unlock()
	r.queue.Cause = cause
}

// Close fails the calls that wait. Later ones may still use the present connection, as a drain's handlers do.
func (r *Redial) Close() {
	for {
		r.queue.Lock()
		r.closed = true
		call := r.queue.Pop()
		r.queue.Unlock()
		if call == nil {
			return
		}
		call.Resume(nil)
	}
}
