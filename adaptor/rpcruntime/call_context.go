package rpcruntime

import (
	"context"
	"sync"
)

// A callContext ends with its parent or with its call. It joins the parent only
// if a handler waits on it, because that costs as much as the rest of the call.
type callContext struct {
	context.Context // the parent

	mu     sync.Mutex // guards the rest
	joined context.Context
	cancel context.CancelFunc
	over   bool
}

func (c *callContext) Done() <-chan struct{} { return c.current(true).Done() }
func (c *callContext) Err() error            { return c.current(false).Err() }
func (c *callContext) Value(key any) any     { return c.current(false).Value(key) }

func (c *callContext) current(toWait bool) context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.joined == nil {
		if !toWait && !c.over {
			return c.Context
		}
		if c.joined, c.cancel = context.WithCancel(c.Context); c.over {
			c.cancel()
		}
	}
	return c.joined
}

func (c *callContext) end() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.over = true; c.cancel != nil {
		c.cancel()
	}
}
