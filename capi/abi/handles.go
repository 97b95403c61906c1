package abi

// #include "bridge.h"
import "C"

import (
	"sync"
	"sync/atomic"
)

type handle = C.alknet_handle

// handles maps numbers, which are never reused, to objects. Consecutive numbers
// fall in different shards, so that concurrent calls seldom share a lock.
var handles handleTable

type handleTable struct {
	last   atomic.Uint64
	shards [32]handleShard
}

type handleShard struct {
	mu      sync.Mutex
	objects map[handle]any
	_       [48]byte // a cache line each
}

// reserve returns a number that leads nowhere until it is given to put.
func (t *handleTable) reserve() handle { return handle(t.last.Add(1)) }

func (t *handleTable) lock(h handle) *handleShard {
	shard := &t.shards[h%handle(len(t.shards))]
	shard.mu.Lock()
	return shard
}

func (t *handleTable) put(h handle, object any) {
	shard := t.lock(h)
	defer shard.mu.Unlock()
	if shard.objects == nil {
		shard.objects = make(map[handle]any)
	}
	shard.objects[h] = object
}

func (t *handleTable) get(h handle) any {
	shard := t.lock(h)
	defer shard.mu.Unlock()
	return shard.objects[h]
}

// remove reports whether it was this call that made h stale.
func (t *handleTable) remove(h handle) bool {
	shard := t.lock(h)
	defer shard.mu.Unlock()
	before := len(shard.objects)
	delete(shard.objects, h)
	return len(shard.objects) < before
}

// lookup returns the object behind h if it is a T. kind names a T for the error.
func lookup[T any](h handle, kind string) (T, error) {
	object, ok := handles.get(h).(T)
	if !ok {
		return object, invalidHandle(h, kind)
	}
	return object, nil
}

func invalidHandle(h handle, kind string) error {
	return misuse(C.ALKNET_INVALID_HANDLE, "handle %d is not an open %s", h, kind)
}

//export goHandleCount
func goHandleCount() C.size_t {
	count := 0
	for i := range handles.shards {
		shard := handles.lock(handle(i))
		count += len(shard.objects)
		shard.mu.Unlock()
	}
	return C.size_t(count)
}

// A closer is an object that alknet_close takes. Its close may wait for the
// host's callbacks only if mayWait is true.
type closer interface {
	close(mayWait bool) error
}

//export goClose
func goClose(h handle, inCallback C.bool) C.alknet_status {
	return guard(nil, func() error {
		object, err := lookup[closer](h, "node, peer, listener, session, queue or request")
		if err != nil {
			return err
		}
		return object.close(!bool(inCallback))
	})
}

// An aborter is an object that alknet_abort takes.
type aborter interface {
	abort() error
}

//export goAbort
func goAbort(h handle) C.alknet_status {
	return guard(nil, func() error {
		object, err := lookup[aborter](h, "call or request")
		if err != nil {
			return err
		}
		return object.abort()
	})
}

// A describer is an object that alknet_info takes.
type describer interface {
	info() map[string]any
}

//export goInfo
func goInfo(h handle, out *C.alknet_bytes, errOut **C.alknet_error) C.alknet_status {
	return guard(errOut, func() error {
		object, err := lookup[describer](h, "node, peer, listener or request")
		if err != nil {
			return err
		}
		if out == nil {
			return isNull("info")
		}
		return handOut(describe(object), out)
	})
}
