package rpcruntime

import (
	"context"
	"sync"
)

// maxExpired is how many handles may outlive their context. A caller that goes
// on to Finish should hear of the deadline rather than of a bad handle, and one
// that cancels and walks away must not leak.
const maxExpired = 1024

var handles = handleTable{entries: map[uint64]handleEntry{}}

// A handleTable names streams by numbers, which C may hold as it may not hold
// Go's pointers. They count up from 1, so none is ever used twice.
type handleTable struct {
	mu      sync.Mutex // Guards every field.
	last    uint64
	entries map[uint64]handleEntry
	// expired is a ring of the handles that expired last, the oldest at next.
	expired [maxExpired]uint64
	next    int
}

type handleEntry struct {
	owner   any // Other methods cannot use the handle, even with the same message types.
	stream  any
	unwatch func() bool
	expired error // The context's error. Once it is set, only owner remains.
}

// add returns a new handle, which lets go of stream when ctx ends.
func (t *handleTable) add(ctx context.Context, owner, stream any) uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.last++
	handle := t.last
	unwatch := context.AfterFunc(ctx, func() { t.expire(handle, ctx.Err()) })
	t.entries[handle] = handleEntry{owner: owner, stream: stream, unwatch: unwatch}
	return handle
}

func (t *handleTable) get(handle uint64, owner any) (handleEntry, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	entry := t.entries[handle]
	return entry, entry.owner == owner
}

// take is get that removes the handle, so it succeeds only once.
func (t *handleTable) take(handle uint64, owner any) (handleEntry, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	entry := t.entries[handle]
	if entry.owner != owner {
		return handleEntry{}, false
	}
	delete(t.entries, handle)
	if entry.expired == nil {
		entry.unwatch()
	}
	return entry, true
}

func (t *handleTable) expire(handle uint64, cause error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	entry, ok := t.entries[handle]
	if !ok {
		return
	}
	t.entries[handle] = handleEntry{owner: entry.owner, expired: cause}
	delete(t.entries, t.expired[t.next])
	t.expired[t.next] = handle
	t.next = (t.next + 1) % maxExpired
}
