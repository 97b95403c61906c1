package engine

import (
	"github.com/alknet-go/alknet/core/internal/wire"
)

// casts paces the requests that get no answer. A cast is a [Call] that ends as
// soon as it is sent, and is held while the peer has a window of them unfinished.
// Conn.mu guards it.
type casts struct {
	castCredit   int // how many we may send
	castsHeld    int
	castsTaken   int // received, and not yet returned as credit
	castsOwed    int // of those, how many have finished
	castsRunning int
	// castsSent and castsSeen are totals, by which a drain knows that none is on its way.
	castsSent, castsSeen int64
	unanswering          *lane
}

func (h *Host) castWindow() int { return max(1, min(1024, h.MaxInFlight/2)) }

func (c *Conn) mayCast() bool {
	l := c.only
	if l == nil {
		l = c.callLane
	}
	return (c.castCredit > 0 || !c.agreed.credit) && (l == nil || l.backlog < itemBacklog)
}

// releaseCasts sends those that may go now, in order.
func (c *Conn) releaseCasts() {
	if c.castsHeld == 0 {
		return
	}
	for call := range c.held.All() {
		if c.retiredBy != nil || !c.mayCast() {
			return
		}
		if call.held.params.Mode == Cast {
			call.sendHeld()
		}
	}
}

// castLane returns a lane that drops what is sent on it, and outlasts the connection.
func (c *Conn) castLane() *lane {
	if c.unanswering == nil {
		c.unanswering = &lane{conn: c, role: looped, writeDone: true}
	}
	return c.unanswering
}

func (c *Conn) takeCast() {
	c.castsTaken++
	c.castsSeen++
	c.calmer.fire()
}

// finishCast is called when the host is done with a cast.
func (c *Conn) finishCast() {
	c.castsOwed++
	c.castsRunning--
	if c.closed != nil {
		c.host.orphans.Add(-1)
	}
	c.returnCastCredit()
}

// returnCastCredit is called when a cast has arrived or finished.
func (c *Conn) returnCastCredit() {
	window := c.host.castWindow()
	if !c.agreed.casts || !c.agreed.credit || c.castsOwed == 0 || c.castsOwed < window/4 && c.castsTaken < window {
		return
	}
	if l := c.laneFor(true); l != nil {
		l.notify(&wire.Message{Kind: wire.Credited, Credit: c.castsOwed})
		c.castsTaken, c.castsOwed = c.castsTaken-c.castsOwed, 0
		l.endIfUnused()
	}
}
