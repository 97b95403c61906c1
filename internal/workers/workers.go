// Package workers runs tasks as if each had a goroutine of its own, without
// starting one for each. It imports nothing from the project.
package workers

import "sync"

// A Task is a piece of work, which may block.
type Task interface {
	Run()
}

// A Pool keeps one promise: while a task waits, a goroutine that is not inside
// any task is on its way. So a task that blocks holds up no other, and a burst
// of short ones shares a goroutine whose stack has already grown. An idle pool
// has no goroutines. The zero value is ready.
type Pool struct {
	mu      sync.Mutex // guards the rest
	tasks   []Task     // those from next on wait
	next    int
	standby bool // a goroutine has been started, and has not taken a task yet
}

// Run starts t.
func (p *Pool) Run(t Task) {
	p.mu.Lock()
	if p.next > len(p.tasks)/2 {
		waiting := copy(p.tasks, p.tasks[p.next:])
		clear(p.tasks[waiting:])
		p.tasks, p.next = p.tasks[:waiting], 0
	}
	p.tasks = append(p.tasks, t)
	p.unlockWithStandby()
}

func (p *Pool) unlockWithStandby() {
	start := !p.standby && p.next < len(p.tasks)
	p.standby = p.standby || start
	p.mu.Unlock()
	if start {
		go p.work()
	}
}

func (p *Pool) work() {
	p.mu.Lock()
	p.standby = false
	for p.next < len(p.tasks) {
		t := p.tasks[p.next]
		p.tasks[p.next] = nil
		p.next++
		p.unlockWithStandby()
		t.Run()
		p.mu.Lock()
	}
	p.mu.Unlock()
}
