package engine

import (
	"context"
	"sync"
)

// A Waiter lets a goroutine block on calls.
type Waiter chan struct{}

var waiters = sync.Pool{New: func() any { return make(Waiter, 1) }}

// NewWaiter returns a waiter, which Recycle returns for reuse. A late wake from
// an earlier use costs one needless Poll.
func NewWaiter() Waiter {
	w, _ := waiters.Get().(Waiter)
	return w
}

// Recycle gives up the waiter.
func (w Waiter) Recycle() { waiters.Put(w) }

// Wake implements [Waker].
func (w Waiter) Wake() {
	select {
	case w <- struct{}{}:
	default:
	}
}

// Next is Poll that waits, for a call that w wakes. The end of ctx aborts the call.
func (w Waiter) Next(ctx context.Context, call *Call) ([]byte, error) {
	for {
		if err := ctx.Err(); err != nil {
			call.Abort(err)
		}
		if result, err := call.Poll(); result != nil || err != nil {
			return result, err
		}
		w.wait(ctx)
	}
}

var spareCalls = sync.Pool{New: func() any { return new(Call) }}

// Result is Next for a call that has only just started. If that takes one
// result, it must not be used again.
func (w Waiter) Result(ctx context.Context, call *Call) ([]byte, error) {
	w.wait(ctx)
	result, err := w.Next(ctx, call)
	if call.reusable && err == nil {
		*call = Call{}
		spareCalls.Put(call)
	}
	return result, err
}

func (w Waiter) wait(ctx context.Context) {
	if done := ctx.Done(); done == nil {
		<-w
	} else {
		select {
		case <-w:
		case <-done:
		}
	}
}

// Do makes a call and waits for its first result.
func (c *Conn) Do(ctx context.Context, p *Params) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, Cancelled(err)
	}
	w := NewWaiter()
	defer w.Recycle()
	call, err := c.Start(p, w)
	if err != nil {
		return nil, err
	}
	if p.Mode == Subscribe {
		defer call.Abort(context.Canceled)
	}
	return w.Result(ctx, call)
}
