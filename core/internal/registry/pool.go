package registry

import (
	"maps"
	"slices"
	"sync"
)

// A Pool is a [Layer] in which several entries may have one name, and take
// turns. The zero value is empty. It is safe for concurrent use.
type Pool[H any] struct {
	mu      sync.Mutex
	rosters map[string]*roster[H]
}

type roster[H any] struct {
	entries []*Entry[H]
	turn    int
}

// Add puts entries in the pool.
func (p *Pool[H]) Add(entries []*Entry[H]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.rosters == nil {
		p.rosters = make(map[string]*roster[H])
	}
	for _, entry := range entries {
		if p.rosters[entry.Name] == nil {
			p.rosters[entry.Name] = new(roster[H])
		}
		p.rosters[entry.Name].entries = append(p.rosters[entry.Name].entries, entry)
	}
}

// Remove takes out those of entries that are in the pool.
func (p *Pool[H]) Remove(entries []*Entry[H]) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, entry := range entries {
		if r := p.rosters[entry.Name]; r != nil {
			if r.entries = slices.DeleteFunc(r.entries, func(e *Entry[H]) bool { return e == entry }); len(r.entries) == 0 {
				delete(p.rosters, entry.Name)
			}
		}
	}
}

// Lookup implements [Layer].
func (p *Pool[H]) Lookup(name string) *Entry[H] {
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.rosters[name]
	if r == nil {
		return nil
	}
	r.turn = (r.turn + 1) % len(r.entries)
	return r.entries[r.turn]
}

// Names returns the names of the entries, in no order.
func (p *Pool[H]) Names() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Collect(maps.Keys(p.rosters))
}
