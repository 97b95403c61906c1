package abi

import "sync/atomic"

// A throttle keeps contention from passing for blocked callbacks. A callback that
// waits for one of the engine's locks holds a thread, as a blocked one does, and
// starting more of them would only lengthen that line, up to the thread limit.
// So while the line is long, a callback starts only when another has left it.
type throttle struct {
	inside atomic.Int32 // host threads in functions that wait for nothing but locks
	left   chan struct{}
}

const longLine = 8

var callbackThrottle = throttle{left: make(chan struct{}, 1)}

func (t *throttle) enter() { t.inside.Add(1) }

func (t *throttle) leave() {
	t.inside.Add(-1)
	t.admitOne()
}

func (t *throttle) admitOne() {
	select {
	case t.left <- struct{}{}:
	default:
	}
}

// awaitTurn comes before each callback.
func (t *throttle) awaitTurn() {
	if t.inside.Load() < longLine {
		return
	}
	<-t.left
	if t.inside.Load() < longLine {
		t.admitOne() // The line is short again, so the others may go too.
	}
}
