// Package workers runs tasks as if each had a goroutine of its own. A fresh
// goroutine would have to grow its stack for each task, which costs more than
// the rest of a small call. It imports nothing from the project.
package workers

import (
	"runtime"
	"sync"
)

const (
	// Burst is how many tasks a goroutine runs before it lets others run, such as
	// the one that sends what those tasks produced.
	Burst = 20
	// maxIdle is how many goroutines wait for more tasks.
	maxIdle = 16
)

// A Task is a piece of work, which may block.
type Task interface {
	Run()
}

// A Pool keeps one promise: while a task waits, a goroutine that is not inside
// any task is on its way. So a task that blocks holds up no other, and a burst
// of short ones shares a few goroutines. The zero value is ready.
type Pool[T Task] struct {
	mu      sync.Mutex // guards the rest
	tasks   []T        // those from next on wait
	next    int
	standby bool            // that goroutine has been roused, and has not taken a task yet
	idle    []chan struct{} // a send rouses a worker, and a close ends it
	closed  bool
}

// Run starts t.
func (p *Pool[T]) Run(t T) {
	p.mu.Lock()
	if p.next > len(p.tasks)/2 {
		waiting := copy(p.tasks, p.tasks[p.next:])
		clear(p.tasks[waiting:])
		p.tasks, p.next = p.tasks[:waiting], 0
	}
	p.tasks = append(p.tasks, t)
	p.unlockWithStandby()
}

// Close ends the idle goroutines, and the others once they have no task.
func (p *Pool[T]) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, rouse := range p.idle {
		close(rouse)
	}
	p.idle, p.closed = nil, true
}

func (p *Pool[T]) unlockWithStandby() {
	needed, last := !p.standby && p.next < len(p.tasks), len(p.idle)-1
	p.standby = p.standby || needed
	switch {
	case !needed:
		p.mu.Unlock()
	case last < 0:
		p.mu.Unlock()
		go p.work()
	default:
		rouse := p.idle[last]
		p.idle = p.idle[:last]
		p.mu.Unlock()
		rouse <- struct{}{}
	}
}

func (p *Pool[T]) work() {
	rouse := make(chan struct{}, 1)
	for roused := true; roused; _, roused = <-rouse {
		p.mu.Lock()
		p.standby = false
		for count := 1; p.next < len(p.tasks); count++ {
			var t T
			t, p.tasks[p.next] = p.tasks[p.next], t
			p.next++
			p.unlockWithStandby()
			t.Run()
			if count%Burst == 0 {
				runtime.Gosched()
			}
			p.mu.Lock()
		}
		if p.closed || len(p.idle) == maxIdle {
			close(rouse)
		} else {
			p.idle = append(p.idle, rouse)
		}
		p.mu.Unlock()
	}
}
