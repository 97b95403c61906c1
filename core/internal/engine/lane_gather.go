package engine

import "time"

const (
	// flood is how many items in one write show a producer that does not pause.
	flood = 8
	// gatherTime is the longest that the items of a flood wait for more.
	gatherTime = time.Millisecond
)

// gathering lets a flood of items fill whole chunks. Its producer has a thread
// of its own, so yielding would gather only a few, and each write costs as much
// as dozens of them. Any frame that somebody may be waiting for ends the wait.
type gathering struct {
	items   int  // queued since the last write began
	pressed bool // a frame is queued that may not wait
	flooded bool // until ebb fires
	ebb     *time.Timer
}

func (l *lane) mayGather() bool {
	return l.flooded && !l.pressed && !l.ending && len(l.chunks) <= 1 && len(l.bulk.queue) == 0
}

// noteWrite is called as the write of a chunk begins.
func (l *lane) noteWrite() {
	switch {
	case l.items < flood:
	case l.ebb == nil:
		l.flooded, l.ebb = true, time.AfterFunc(gatherTime, func() {
			l.conn.mu.Lock()
			defer l.conn.unlock()
			l.stopGathering()
		})
	default:
		l.flooded = true
		l.ebb.Reset(gatherTime)
	}
	l.items, l.pressed = 0, l.pressed && len(l.chunks) > 0
}

func (l *lane) stopGathering() {
	if l.flooded = false; len(l.chunks) > 0 {
		l.startFlush()
	}
}
