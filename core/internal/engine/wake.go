package engine

import "sync"

// A Waker is told that a call or a request has something new to poll. Wake must not block.
type Waker interface {
	Wake()
}

type wakeFunc func()

func (f wakeFunc) Wake() { f() }

// A mutex puts off wakes until it is released, so that a waker may call back in.
// Code that wakes nobody may use Unlock in place of unlockAndWake.
type mutex struct {
	sync.Mutex
	// beforeUnlock, if set, finishes work that could not be done where it arose.
	beforeUnlock func()

	woken      []Waker
	firstWoken [1]Waker // spares most calls an allocation
}

func (m *mutex) wake(w Waker) {
	if m.woken == nil {
		m.woken = m.firstWoken[:0]
	}
	if w != nil {
		m.woken = append(m.woken, w)
	}
}

func (m *mutex) unlockAndWake() {
	if m.beforeUnlock == nil && len(m.woken) == 0 {
		m.Unlock()
		return
	}
	var onStack [4]Waker
	for _, w := range m.unlockAndTake(onStack[:0]) {
		w.Wake()
	}
}

// unlockWithin leaves the wakes to outer, which was taken first and is still held.
func (m *mutex) unlockWithin(outer *mutex) {
	var onStack [4]Waker
	for _, w := range m.unlockAndTake(onStack[:0]) {
		outer.wake(w)
	}
}

func (m *mutex) unlockAndTake(woken []Waker) []Waker {
	if m.beforeUnlock != nil {
		m.beforeUnlock()
	}
	if len(m.woken) > 0 {
		woken = append(woken, m.woken...)
		clear(m.woken)
		m.woken, m.firstWoken[0] = m.woken[:0], nil
	}
	m.Unlock()
	return woken
}

// unlockUntil releases the mutex, and returns without it once s fires.
func (m *mutex) unlockUntil(s *signal) {
	fired := s.next()
	m.unlockAndWake()
	<-fired
}

// await is unlockUntil that takes the mutex again.
func (m *mutex) await(s *signal) {
	m.unlockUntil(s)
	m.Lock()
}

// A signal wakes every goroutine that waits for it. Its owner's mutex guards it.
type signal struct {
	fired chan struct{}
}

// next returns a channel that the next fire closes.
func (s *signal) next() <-chan struct{} {
	if s.fired == nil {
		s.fired = make(chan struct{})
	}
	return s.fired
}

func (s *signal) fire() {
	if s.fired != nil {
		close(s.fired)
		s.fired = nil
	}
}

// A notifier reaches both kinds of host: one that blocks, and one that polls.
type notifier struct {
	changed signal
	waker   Waker
}

// notify needs m, the mutex that guards the notifier.
func (n *notifier) notify(m *mutex) {
	n.changed.fire()
	m.wake(n.waker)
}
