package transport

import (
	"container/list"
	"context"
	"sync"
	"time"
)

// MaxHandshakes bounds a listener's connections that have yet to be accepted.
const MaxHandshakes = 1024

// Handshakes keeps a listener within [MaxHandshakes]. At the limit a new one
// waits for a place, so that a burst gets in. If none is completing, it takes the
// place of the oldest, so that those which never finish keep nobody out.
type Handshakes struct {
	grace time.Duration
	ended chan struct{}

	mu        sync.Mutex // guards the rest, and the fields of each Handshake
	pending   list.List  // of *Handshake, oldest first
	completed time.Time  // when one last did
}

// A Handshake holds a place among [Handshakes].
type Handshake struct {
	all   *Handshakes
	place *list.Element // nil once it has ended or been evicted
	began time.Time
	evict func()
}

// NewHandshakes returns a set that evicts none younger than grace.
func NewHandshakes(grace time.Duration) *Handshakes {
	return &Handshakes{grace: grace, ended: make(chan struct{}, 1)}
}

// Len returns how many are pending.
func (all *Handshakes) Len() int {
	all.mu.Lock()
	defer all.mu.Unlock()
	return all.pending.Len()
}

// Begin waits for a place, and fails only if ctx ends. One goroutine at a time may call it.
func (all *Handshakes) Begin(ctx context.Context) (*Handshake, error) {
	for {
		h, wait := all.tryBegin()
		if h != nil {
			return h, nil
		}
		select {
		case <-all.ended:
		case <-time.After(wait):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// tryBegin returns a handshake, or else how long it is until one may be evicted.
func (all *Handshakes) tryBegin() (*Handshake, time.Duration) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for next := all.pending.Front(); all.pending.Len() >= MaxHandshakes; next = next.Next() {
		if next == nil {
			return nil, all.grace
		}
		old, _ := next.Value.(*Handshake)
		if wait := max(all.grace-time.Since(old.began), all.grace/4-time.Since(all.completed)); wait > 0 {
			return nil, wait
		}
		if old.evict != nil {
			old.evict()
			old.leave()
		}
	}
	h := &Handshake{all: all, began: time.Now()}
	h.place = all.pending.PushBack(h)
	return h, 0
}

// AllowEviction says how to cut the handshake short. evict must not block.
func (h *Handshake) AllowEviction(evict func()) {
	h.all.mu.Lock()
	defer h.all.mu.Unlock()
	h.evict = evict
}

// Complete rules out eviction, and keeps the place. It reports false if it comes too late.
func (h *Handshake) Complete() bool {
	h.all.mu.Lock()
	defer h.all.mu.Unlock()
	h.evict, h.all.completed = nil, time.Now()
	return h.place != nil
}

// End gives up the place. It may be repeated.
func (h *Handshake) End() {
	h.all.mu.Lock()
	defer h.all.mu.Unlock()
	h.leave()
	select {
	case h.all.ended <- struct{}{}:
	default:
	}
}

func (h *Handshake) leave() {
	if h.place != nil {
		h.all.pending.Remove(h.place)
		h.place, h.evict = nil, nil
	}
}
