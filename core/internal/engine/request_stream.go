package engine

import (
	"errors"
	"fmt"
	"io"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// Emit sends an item. While the consumer is behind it waits, or without wait
// returns false, and the request's watcher hears when to try again.
func (r *Request) Emit(item []byte, wait bool) (bool, *fault.Error) {
	if err := r.checkItem(item); err != nil {
		return false, err
	}
	c := r.conn
	c.mu.Lock()
	defer c.unlock()
	for r.err == nil {
		sent, err := r.offer(wire.Responded, item, wait)
		switch {
		case err != nil:
			r.cancel(err)
		case sent && r.once:
			r.finish(errAnswered, nil)
		case !sent && wait:
			c.await(&r.changed)
			continue
		}
		return sent, err
	}
	return false, r.err
}

// checkItem fails the request for a bad item: going on without it would make
// a stream with a hole look complete.
func (r *Request) checkItem(item []byte) *fault.Error {
	mistake := wire.CheckValue(item, r.conn.host.MaxDepth)
	switch {
	case !r.entry.Type.Emits():
		mistake = errors.New("only a subscription or a duplex emits items; respond with an output")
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

// Receive returns the next item of the input stream, and after the last one
// [io.EOF] or a *fault.Error. While there is none it waits, or without wait
// returns nothing, and the request's watcher hears when to try again.
func (r *Request) Receive(wait bool) ([]byte, error) {
	if r.in == nil {
		return nil, fault.New(fault.InvalidInput, "a %s has no input stream", r.entry.Type)
	}
	c := r.conn
	c.mu.Lock()
	defer c.unlock()
	for r.err == nil {
		switch item := r.take(nil); {
		case item == nil && r.in.complete:
			return nil, io.EOF
		case item != nil:
			return r.checkPublished(item)
		case !wait:
			return nil, nil
		}
		c.await(&r.changed)
	}
	return nil, r.err
}

// checkPublished returns an item if it matches its schema, and otherwise fails
// the request. It runs for the handler, so it comes after the check of access,
// and holds up no stream. It releases Conn.mu while it works.
func (r *Request) checkPublished(item []byte) ([]byte, error) {
	c, schema := r.conn, r.entry.Item
	if schema == nil {
		return item, nil
	}
	refusal := func() *fault.Error {
		c.unlock()
		defer c.mu.Lock()
		return c.checkInBudget(schema, item, "item")
	}()
	if refusal == nil {
		return item, nil
	}
	refusal.Retryable = false // The handler has run.
	r.cancel(refusal)
	return nil, refusal
}

// receiveItem may release Conn.mu, to wait for the handler.
func (r *Request) receiveItem(l *lane, item result) {
	if r.in == nil || r.in.complete {
		return
	}
	if refusal := r.put(l, item); refusal != nil {
		refusal.Retryable = false // The handler may have run.
		r.cancel(refusal)
	}
}
