package engine

import "time"

const (
	// floodItems is how many items in one write show a producer that does not pause.
	floodItems = 8
	// coalesceTime is the longest that the items of a flood wait for more.
	coalesceTime = time.Millisecond
)

// coalescing lets a flood of items fill whole chunks. Its producer has a thread
// of its own, so yielding would gather only a few, and each write costs as much
// as dozens of them. Any frame that somebody may be waiting for ends the wait.
type coalescing struct {
	items   int  // queued since the last write began
	urgent  bool // a frame is queued that may not wait
	flooded bool // until timer fires
	timer   *time.Timer
}

func (s *stream) mayCoalesce() bool {
	return s.coalescing.flooded && !s.coalescing.urgent && s.sending == sendOpen && len(s.chunks) <= 1 && len(s.large.queue) == 0
}

// noteWrite is called as the write of a chunk begins.
func (s *stream) noteWrite() {
	c := &s.coalescing
	switch {
	case c.items < floodItems:
	case c.timer == nil:
		c.flooded, c.timer = true, time.AfterFunc(coalesceTime, func() {
			s.conn.mu.Lock()
			defer s.conn.mu.unlockAndWake()
			s.stopCoalescing()
		})
	default:
		c.flooded = true
		c.timer.Reset(coalesceTime)
	}
	c.items, c.urgent = 0, c.urgent && len(s.chunks) > 0
}

func (s *stream) stopCoalescing() {
	if s.coalescing.flooded = false; len(s.chunks) > 0 {
		s.startWriter()
	}
}
