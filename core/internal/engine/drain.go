package engine

import (
	"context"
	"errors"

	jsonv2 "github.com/goccy/go-json/v2"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
)

// DrainOperation tells a peer to start no more calls. It answers once it has none in flight.
const DrainOperation = registry.BuiltinNamespace + "/drain"

var errDraining = errors.New("the peer is draining")

// parting is a connection's state on its way to an orderly end. Conn.mu guards it.
type parting struct {
	draining  bool  // we refuse new requests
	retiredBy error // why we start no more calls, or nil
	// unanswered counts the calls that were sent for the host and have not ended.
	unanswered int
	farewell   *Request // the peer's call of DrainOperation
	calmer     signal   // a flight has ended
}

// A farewell answers [DrainOperation]. It can overtake casts, so it says how many there were.
type farewell struct {
	Casts int64 `json:"casts"`
}

// retire turns new calls away, and those that were held.
func (c *Conn) retire(cause error) {
	if c.retiredBy != nil {
		return
	}
	c.retiredBy = cause
	close(c.retired)
	for _, call := range c.held.Members() {
		call.cut(c.notConnected())
	}
}

func (c *Conn) notConnected() *fault.Error {
	if c.transport == nil {
		return fault.New(fault.Unavailable, "not connected: %w", c.retiredBy)
	}
	return fault.New(fault.Unavailable, "not connected to %s: %w", c.transport.RemoteAddr(), c.retiredBy)
}

// Drain refuses new requests, and returns once the connection has nothing in
// flight, or has ended. If ctx ends first, it returns false.
func (c *Conn) Drain(ctx context.Context) bool {
	c.mu.Lock()
	c.draining = true
	tell := c.agreed.drain
	c.mu.Unlock()
	var answer farewell
	if tell {
		// Without this, a request on its way could meet a closed connection, and
		// its caller would not know that it never ran. ctx bounds it.
		output, _ := c.Do(ctx, &Params{Operation: DrainOperation, Mode: Subscribe, plumbing: true})
		_ = jsonv2.Unmarshal(output, &answer) // Without an answer, no cast is known to be coming.
	}

	c.mu.Lock()
	defer c.unlock()
	for c.closed == nil && (c.unanswered > 0 || c.serving > 0 || c.unsent > 0 || c.castsSeen < answer.Casts) && ctx.Err() == nil {
		calmer := c.calmer.next()
		c.unlock()
		select {
		case <-calmer:
		case <-c.done:
		case <-ctx.Done():
		}
		c.mu.Lock()
	}
	return ctx.Err() == nil
}

// AnswerDrain serves [DrainOperation], as a [Responder].
func AnswerDrain(r *Request) {
	c := r.conn
	c.mu.Lock()
	defer c.unlock()
	if c.transport == nil || c.retiredBy != nil {
		c.wake(wakeFunc(func() { _ = r.Respond(nil) }))
		return
	}
	c.retire(errDraining)
	c.farewell = r
	c.calmDown()
}

// calmDown is called when something that a drain waits for has ended.
func (c *Conn) calmDown() {
	c.calmer.fire()
	if r := c.farewell; r != nil && c.unanswered == 0 {
		c.farewell = nil
		output, _ := jsonv2.Marshal(farewell{c.castsSent}) // A number always encodes.
		c.wake(wakeFunc(func() { _ = r.Respond(output) })) // If it fails, the peer waits no more.
	}
}
