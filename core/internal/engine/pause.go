package engine

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/core/internal/fault"
)

var errPaused = errors.New("this process was paused for too long to rely on the connection")

// A watchedConn notices that the process has not run for a while, as on a laptop
// or in a serverless function. Either side may then have given the connection up,
// and the news of that would come too late for the next call. So the connection
// is retired. It may yet be sound, and what is in flight on it can finish.
type watchedConn struct {
	*Conn
	// tooLong judges the time between two moments at which the process ran.
	tooLong func(last, now time.Time) bool
	// lastAwake is nil once a pause has been seen.
	lastAwake atomic.Pointer[time.Time]
}

// watchReplaceable suspects any pause that may have cost the connection. Keep-alives
// come every third of the timeout, so that much of it may be gone when a pause begins.
func watchReplaceable(conn *Conn) *watchedConn {
	idle, _ := conn.idleTimeout()
	return watch(conn, idle, func(last, now time.Time) bool {
		// The monotonic clock stands still while a machine is suspended, and the wall clock can be set back.
		return max(now.Sub(last), time.Duration(now.UnixNano()-last.UnixNano())) > idle*2/3
	})
}

// LastConnection returns the route to a connection that will not be replaced. It
// gives that up only after a pause which the peer is sure not to have waited out.
func LastConnection(conn *Conn) Route {
	idle, agreed := conn.idleTimeout()
	if !agreed {
		return conn
	}
	return watch(conn, idle, func(last, now time.Time) bool { return now.Sub(last) > idle+awakeInterval(idle) })
}

func awakeInterval(idle time.Duration) time.Duration { return min(time.Second, idle/6) }

func watch(conn *Conn, idle time.Duration, tooLong func(last, now time.Time) bool) *watchedConn {
	c, now := &watchedConn{Conn: conn, tooLong: tooLong}, time.Now()
	c.lastAwake.Store(&now)
	conn.mu.Lock()
	defer conn.mu.Unlock()
	conn.every(awakeInterval(idle), func() {
		if last, now := c.lastAwake.Load(), time.Now(); !c.wasPaused(now) {
			c.lastAwake.CompareAndSwap(last, &now)
		}
	})
	return c
}

// Pick implements [Route].
func (c *watchedConn) Pick(_ *Call, now time.Time) (*Endpoint, *fault.Error) {
	if c.wasPaused(now) {
		return nil, notConnected(c.Address, errPaused)
	}
	return &c.Endpoint, nil
}

// usable reports whether a call may be sent on c, which may be nil.
func (c *watchedConn) usable(now time.Time) bool {
	return c != nil && !c.isRetired() && !c.wasPaused(now)
}

// wasPaused starts to give the connection up if so. It takes no mutex.
func (c *watchedConn) wasPaused(now time.Time) bool {
	last := c.lastAwake.Load()
	if last != nil && (c.isRetired() || !c.tooLong(*last, now)) {
		return false
	}
	if c.lastAwake.Swap(nil) != nil {
		go c.giveUp()
	}
	return true
}

// giveUp returns when the connection has ended.
func (c *watchedConn) giveUp() {
	c.mu.Lock()
	c.retire(errPaused)
	c.mu.unlockAndWake()
	c.Drain(context.Background())
	c.Close()
}
