package quic

import (
	"sync/atomic"
	"time"

	quicgo "github.com/quic-go/quic-go"
)

// quic-go raises a connection's packet size as far as the path allows, and
// never lowers it. If the path's MTU falls, small packets keep the connection
// alive while large ones are lost for ever. This file notices such a black
// hole, and path_reset.go ends it.

const (
	// minCheckInterval is long enough for several retransmissions on a short path.
	minCheckInterval = 250 * time.Millisecond
	// A reset takes this many stalled intervals in a row, and twice as many after each that did not help.
	firstPatience, maxPatience = 3, 48
	// maxQuiet intervals without a full packet end the checks.
	maxQuiet = 4
	// watchAfter is how many written bytes start them. Twice as many fill no packet.
	watchAfter = 500
	// Writes below trickleSize that take trickleTime to reach it, as heartbeats do, start none.
	trickleSize, trickleTime = 100, 4 * time.Second
	// packetOverhead is about what a header, an acknowledgement and a tag take.
	packetOverhead = 64
)

// A blackHoleWatch checks a connection's statistics while that sends full
// packets. An idle connection has no timer.
type blackHoleWatch struct {
	written  atomic.Int64 // bytes, which stop counting at watchAfter
	since    atomic.Int64 // when written was last cleared, in Unix nanoseconds
	checking atomic.Bool
}

func (w *blackHoleWatch) clear() {
	w.since.Store(time.Now().UnixNano())
	w.written.Store(0)
}

// wrote is told of each write before it is made.
func (c *conn) wrote(size int) {
	w := &c.watch
	if w.written.Load() >= watchAfter && w.checking.Load() || w.written.Add(int64(size)) < watchAfter {
		return
	}
	if size < trickleSize && time.Since(time.Unix(0, w.since.Load())) > trickleTime {
		w.clear()
	} else {
		c.startChecking()
	}
}

func (c *conn) startChecking() {
	if !c.watch.checking.Swap(true) {
		c.checkLater(&blackHoleDetector{last: c.quic.ConnectionStats(), patience: firstPatience})
	}
}

func (c *conn) checkLater(d *blackHoleDetector) {
	time.AfterFunc(d.interval(), func() {
		if c.quic.Context().Err() != nil {
			return
		}
		if d.observe(c.quic.ConnectionStats()) {
			c.path.reset()
		}
		if c.watch.written.Load() >= watchAfter {
			c.watch.clear()
			d.quiet = 0
		}
		if d.quiet < maxQuiet {
			c.checkLater(d)
			return
		}
		if c.watch.checking.Store(false); c.watch.written.Load() >= watchAfter {
			c.startChecking() // A write came just now.
		}
	})
}

// A blackHoleDetector judges one interval after another. It also takes an outage
// or heavy loss for a black hole, which costs little: a reset only makes the
// connection find its packet size and its speed again.
type blackHoleDetector struct {
	last           quicgo.ConnectionStats
	stalled, quiet int // intervals in a row
	patience       int
}

func (d *blackHoleDetector) interval() time.Duration {
	return max(minCheckInterval, 2*(d.last.SmoothedRTT+4*d.last.MeanDeviation))
}

// observe reports whether the path should be reset.
func (d *blackHoleDetector) observe(now quicgo.ConnectionStats) bool {
	last := d.last
	d.last = now
	sentFull := sentFullPacket(last, now)
	// Each acknowledgement gives a new sample.
	acknowledged := now.LatestRTT != last.LatestRTT || now.SmoothedRTT != last.SmoothedRTT
	// Packets that are resent on a timeout do not count as lost, so in a black hole
	// the share can be low. The total falls when a loss proves spurious.
	lost := now.BytesLost - min(last.BytesLost, now.BytesLost)
	losing := lost >= initialPacketSize && 16*lost >= now.BytesSent-last.BytesSent

	switch {
	case losing, !acknowledged && (sentFull || d.stalled > 0):
		d.stalled, d.quiet = d.stalled+1, 0
	case sentFull:
		d.stalled, d.quiet, d.patience = 0, 0, firstPatience
	default:
		d.stalled, d.quiet = 0, d.quiet+1
	}
	if d.stalled < d.patience {
		return false
	}
	d.stalled, d.patience = 0, min(2*d.patience, maxPatience)
	return true
}

// sentFullPacket reports whether so much was sent between two readings that a packet may have been full.
func sentFullPacket(before, after quicgo.ConnectionStats) bool {
	return after.BytesSent-before.BytesSent >= initialPacketSize/2+packetOverhead*(after.PacketsSent-before.PacketsSent)
}
