package abi

import "sync/atomic"

// A pacer keeps contention from passing for blocked callbacks. A callback that
// waits for one of the engine's locks holds a thread, as a blocked one does, and
// starting more of them would only lengthen that line, up to the thread limit.
// So while the line is long, a callback starts only when another has left it.
type pacer struct {
	inside atomic.Int32 // host threads in functions that wait for nothing but locks
	left   chan struct{}
}

const longLine = 8

var pace = pacer{left: make(chan struct{}, 1)}

func (p *pacer) enter() { p.inside.Add(1) }

func (p *pacer) leave() {
	p.inside.Add(-1)
	p.admitOne()
}

func (p *pacer) admitOne() {
	select {
	case p.left <- struct{}{}:
	default:
	}
}

// awaitTurn comes before each callback.
func (p *pacer) awaitTurn() {
	if p.inside.Load() < longLine {
		return
	}
	<-p.left
	if p.inside.Load() < longLine {
		p.admitOne() // The line is short again, so the others may go too.
	}
}
