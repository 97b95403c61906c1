package core

import (
	"context"
	"encoding/json"

	"github.com/alknet-go/alknet/core/internal/engine"
)

// A Waker is told when there is something new to poll. Wake may be called from
// any goroutine, also needlessly, and must not block.
type Waker interface {
	Wake()
}

// A Stream is a call or a subscription that is polled instead of waited for.
// It counts against the connection's limits until Poll has returned its last
// result or its error, or until Abort. It is safe for concurrent use.
type Stream engine.Call

// Start is [Call] without blocking. w is woken when the stream has its result,
// which may be before Start returns.
func (p *Peer) Start(operation string, input json.RawMessage, w Waker, options ...CallOption) (*Stream, error) {
	call, err := p.start(context.Background(), operation, input, options, false, w)
	return (*Stream)(call), err
}

// StartSubscription is [Subscribe] without blocking. After a wake, poll until
// there is nothing: w is not woken again while items remain.
func (p *Peer) StartSubscription(operation string, input json.RawMessage, w Waker, options ...CallOption) (*Stream, error) {
	call, err := p.start(context.Background(), operation, input, options, true, w)
	return (*Stream)(call), err
}

// Poll returns the next result, or nil and nil if there is none yet. After the
// last result it returns [io.EOF] itself, or an [*Error].
func (s *Stream) Poll() (json.RawMessage, error) { return (*engine.Call)(s).Poll() }

// Abort stops the handler and drops the items that were not polled. Poll then
// returns [CodeAborted], unless only the outcome was left to poll.
func (s *Stream) Abort() { (*engine.Call)(s).Abort(context.Canceled) }
