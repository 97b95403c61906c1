package abi

import (
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/internal/list"
)

// A member belongs to a scope until it leaves.
type member interface {
	// shut makes it leave soon, with no more help from the host than that its
	// callbacks return. It must not block.
	shut()
}

// A scope is a set of things that end together. The zero value is open.
type scope struct {
	mu      sync.Mutex // guards the rest
	members list.List[member]
	sealed  bool
	emptied chan struct{} // made by seal; closed and dropped by the last to leave
}

// join reports false once the scope is sealed.
func (s *scope) join(link *list.Link[member], m member) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.sealed {
		s.members.Push(link, m)
	}
	return !s.sealed
}

// leave may be repeated.
func (s *scope) leave(link *list.Link[member]) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.members.Remove(link) && s.members.Empty() && s.emptied != nil {
		close(s.emptied)
		s.emptied = nil
	}
}

// seal admits no more members, and returns those there are.
func (s *scope) seal() []member {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.sealed && !s.members.Empty() {
		s.emptied = make(chan struct{})
	}
	s.sealed = true
	return s.members.Members()
}

// shut seals the scope and shuts its members.
func (s *scope) shut() {
	for _, m := range s.seal() {
		m.shut()
	}
}

// wait returns once a sealed scope is empty.
func (s *scope) wait() {
	s.mu.Lock()
	emptied := s.emptied
	s.mu.Unlock()
	if emptied != nil {
		<-emptied
	}
}

// closing runs a close once, however many threads ask for it. The handle stays
// until the close is over, so that each of them can wait.
type closing struct {
	begun atomic.Bool
	once  sync.Once
}

func (c *closing) run(mayWait bool, steps func()) error {
	repeated := c.begun.Swap(true)
	if mayWait {
		c.once.Do(steps)
		return nil
	}
	if !repeated {
		go c.once.Do(steps)
	}
	return errClosing
}
