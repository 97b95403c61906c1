package abi

import (
	"sync/atomic"
	"time"
)

// stuckAfter is how long full slots may go without one being freed before
// their holders count as blocked, rather than as busy.
const stuckAfter = 500 * time.Millisecond

// slots bound how many handlers run at once.
type slots struct {
	taken   chan struct{}
	freed   atomic.Uint64
	stuckAt atomic.Uint64 // one more than freed was when it last stood still
}

func (s *slots) init(limit int) { s.taken = make(chan struct{}, limit) }

// take waits for a slot while others are being freed, and fails if none is.
func (s *slots) take() bool {
	select {
	case s.taken <- struct{}{}:
		return true
	default:
	}
	for mark := s.freed.Load() + 1; mark != s.stuckAt.Load(); mark = s.freed.Load() + 1 {
		select {
		case s.taken <- struct{}{}:
			return true
		case <-time.After(stuckAfter):
			if s.freed.Load()+1 == mark {
				s.stuckAt.Store(mark)
			}
		}
	}
	return false
}

func (s *slots) free() {
	s.freed.Add(1)
	<-s.taken
}
