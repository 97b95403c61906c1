package engine

import (
	"context"
	"errors"
	"sync/atomic"
	"time"
)

var errPaused = errors.New("this process was paused for too long to rely on the connection")

// A watchedConn notices that the process has not run for a while, as on a laptop
// or in a serverless function. Either side may then have given the connection up,
// and the news of that would come too late for the next call. So the connection
// is replaced. It may yet be sound, and what is in flight on it can finish.
type watchedConn struct {
	*Conn
	tolerance time.Duration
	// lastAwake is nil once a pause has been seen.
	lastAwake atomic.Pointer[time.Time]
}

func watchForPauses(conn *Conn) *watchedConn {
	idle, now := conn.idleTimeout(), time.Now()
	// Keep-alives come every third of the timeout, so that much of it may be gone when a pause begins.
	c := &watchedConn{Conn: conn, tolerance: idle * 2 / 3}
	c.lastAwake.Store(&now)
	conn.mu.Lock()
	defer conn.mu.Unlock()
	conn.every(min(time.Second, idle/6), func() {
		if last, now := c.lastAwake.Load(), time.Now(); c.usable(now) {
			c.lastAwake.CompareAndSwap(last, &now)
		}
	})
	return c
}

// usable reports whether a call may be sent on c, which may be nil. It takes no mutex.
func (c *watchedConn) usable(now time.Time) bool {
	if c == nil || c.isRetired() {
		return false
	}
	last := c.lastAwake.Load()
	if last == nil {
		return false
	}
	// The monotonic clock stands still while a machine is suspended, and the wall clock can be set back.
	if max(now.Sub(*last), time.Duration(now.UnixNano()-last.UnixNano())) <= c.tolerance {
		return true
	}
	if c.lastAwake.Swap(nil) != nil {
		go c.replace()
	}
	return false
}

// replace returns when the connection has ended.
func (c *watchedConn) replace() {
	c.mu.Lock()
	c.retire(errPaused)
	c.mu.unlockAndWake()
	c.Drain(context.Background())
	c.Close()
}
