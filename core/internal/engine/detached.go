package engine

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/internal/list"
)

// detachedWork is what the end of no connection stops: casts that are being
// served, and nested calls that continue running. The node bounds it, waits for
// it in a drain, and stops it when it closes.
type detachedWork struct {
	orphans atomic.Int64 // casts that still run, of endpoints that have closed

	mu      sync.Mutex // guards the rest
	members list.List[stopper]
	calls   int // of members
	fewer   signal
	closed  bool
}

// A stopper is a [Call] or a [Request].
type stopper interface {
	// stop takes its mutex, and ends it.
	stop(reason *fault.Error)
}

type detachedLink = list.Link[stopper]

// addCast limits only the casts that have outlived their endpoint, whose own limits hold the others.
func (d *detachedWork) addCast(r *Request, limit int) (*detachedLink, *fault.Error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.orphans.Load() >= int64(limit) {
		return nil, fault.New(fault.OverCapacity, "the node's limit of %d casts from ended connections is reached", limit)
	}
	return d.add(r)
}

func (d *detachedWork) addCall(call *Call, limit int) (*detachedLink, *fault.Error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.calls >= limit {
		return nil, fault.New(fault.OverCapacity, "the node's limit of %d continuing calls is reached", limit)
	}
	link, err := d.add(call)
	if err == nil {
		d.calls++
	}
	return link, err
}

func (d *detachedWork) add(member stopper) (*detachedLink, *fault.Error) {
	if d.closed {
		return nil, connectionClosed(errClosedHere)
	}
	link := new(detachedLink)
	d.members.Push(link, member)
	return link, nil
}

func (d *detachedWork) remove(member stopper, link *detachedLink) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, isCall := member.(*Call); isCall {
		d.calls--
	}
	d.members.Remove(link)
	d.fewer.fire()
}

func (d *detachedWork) stopAll() {
	d.mu.Lock()
	d.closed = true
	members := d.members.Members()
	d.mu.Unlock()
	for _, member := range members {
		member.stop(connectionClosed(errClosedHere))
	}
}

// AwaitDetached returns true once no cast or continuing call runs, or false if ctx ends first.
func (n *Node) AwaitDetached(ctx context.Context) bool {
	for d := &n.detached; ; {
		d.mu.Lock()
		none, fewer := d.members.Empty(), d.fewer.next()
		d.mu.Unlock()
		if none {
			return true
		}
		select {
		case <-fewer:
		case <-ctx.Done():
			return false
		}
	}
}
