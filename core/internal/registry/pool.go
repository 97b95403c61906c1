package registry

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// A Pool is a [Layer] in which several entries may have one name, and share its
// requests. The zero value is empty. It is safe for concurrent use.
type Pool[H any] struct {
	mu      sync.Mutex
	entries map[string][]*Entry[H]
}

// A Load says how busy an entry of a pool is. The methods of a nil one do nothing.
type Load struct {
	// InFlight counts requests. Entries that are served by one peer may share it.
	InFlight *atomic.Int64
	lastTurn atomic.Uint64
}

var turns atomic.Uint64

// Begin counts a request, until End.
func (l *Load) Begin() {
	if l != nil {
		l.InFlight.Add(1)
	}
}

// End follows Begin.
func (l *Load) End() {
	if l != nil {
		l.InFlight.Add(-1)
	}
}

// Dispatched uses up the entry's turn. Only a request that reaches the handler does.
func (l *Load) Dispatched() {
	if l != nil {
		l.lastTurn.Store(turns.Add(1))
	}
}

func (l *Load) compare(other *Load) int {
	return cmp.Or(cmp.Compare(l.InFlight.Load(), other.InFlight.Load()), cmp.Compare(l.lastTurn.Load(), other.lastTurn.Load()))
}

// Add puts entries in the pool. Each has a Load.
func (p *Pool[H]) Add(entries []*Entry[H]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.entries == nil {
		p.entries = make(map[string][]*Entry[H])
	}
	for _, entry := range entries {
		p.entries[entry.Name] = append(p.entries[entry.Name], entry)
	}
}

// Remove takes out those of entries that are in the pool.
func (p *Pool[H]) Remove(entries []*Entry[H]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, entry := range entries {
		if rest := slices.DeleteFunc(p.entries[entry.Name], func(e *Entry[H]) bool { return e == entry }); len(rest) > 0 {
			p.entries[entry.Name] = rest
		} else {
			delete(p.entries, entry.Name)
		}
	}
}

// Lookup implements [Layer].
func (p *Pool[H]) Lookup(name string) *Entry[H] { return p.Choose(name, false) }

// Choose returns the least busy entry of a name, and among equals the one whose
// last turn is longest ago; or nil. It changes nothing.
func (p *Pool[H]) Choose(name string, onlyExternal bool) (best *Entry[H]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, entry := range p.entries[name] {
		if (!onlyExternal || !entry.Internal) && (best == nil || entry.Load.compare(best.Load) < 0) {
			best = entry
		}
	}
	return best
}

// Names returns the names of the entries, in no order.
func (p *Pool[H]) Names() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Collect(maps.Keys(p.entries))
}
