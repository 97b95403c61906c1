// Package registry owns a node's operations: their names, their schemas and
// what discovery says of them. It knows no socket, and imports only fault.
package registry

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/core/internal/fault"
)

// An Entry is a registered operation with its handler. It never changes.
type Entry[H any] struct {
	Spec
	Handler H
	// Input is nil if any input will do.
	Input *Validator
	// unlisted keeps an operation out of discovery.
	unlisted bool
}

// A Registry maps names to entries. The zero value is empty. It is safe for
// concurrent use.
type Registry[H any] struct {
	frozen  atomic.Bool // once set, entries is read without mu
	mu      sync.RWMutex
	entries map[string]*Entry[H]
}

// Add checks spec and registers it.
func (r *Registry[H]) Add(spec Spec, handler H) error {
	return r.add(&Entry[H]{Spec: spec, Handler: handler})
}

// AddUnlisted registers a part of the protocol, which discovery does not show.
func (r *Registry[H]) AddUnlisted(spec Spec, handler H) error {
	return r.add(&Entry[H]{Spec: spec, Handler: handler, unlisted: true})
}

func (r *Registry[H]) add(entry *Entry[H]) error {
	given := entry.Name
	var err error
	if entry.Input, err = entry.prepare(); err != nil {
		return fault.New(fault.InvalidInput, "operation %s: %w", fault.Quote(given), err)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.frozen.Load() {
		return fault.New(fault.InvalidInput,
			"operation %s: register operations before the node first listens or connects", fault.Quote(given))
	}
	if r.entries[entry.Name] != nil {
		return fault.New(fault.InvalidInput, "operation %s is already registered", fault.Quote(given))
	}
	if r.entries == nil {
		r.entries = make(map[string]*Entry[H])
	}
	r.entries[entry.Name] = entry
	return nil
}

// Freeze refuses all later additions.
func (r *Registry[H]) Freeze() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.frozen.Store(true)
}

// Lookup returns the entry of a name without its leading slash, or nil.
func (r *Registry[H]) Lookup(name string) *Entry[H] {
	if !r.frozen.Load() {
		r.mu.RLock()
		defer r.mu.RUnlock()
	}
	return r.entries[name]
}

// List answers services/list, in order of name.
func (r *Registry[H]) List() Listing {
	r.mu.RLock()
	defer r.mu.RUnlock()
	var listing Listing
	for _, name := range slices.Sorted(maps.Keys(r.entries)) {
		if entry := r.entries[name]; !entry.unlisted {
			listing.Operations = append(listing.Operations, entry.summary())
		}
	}
	return listing
}

// Describe answers services/schema.
func (r *Registry[H]) Describe(name string) (*Description, error) {
	name = strings.TrimPrefix(name, "/")
	entry := r.Lookup(name)
	if entry == nil || entry.unlisted {
		return nil, NotFound(name)
	}
	return entry.description(), nil
}

// NotFound is the error for a name that is not registered.
func NotFound(name string) *fault.Error {
	return fault.New(fault.NotFound, "operation not found: %s", fault.Quote(name))
}
