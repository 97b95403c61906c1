package engine

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/trust"
	"github.com/alknet-go/alknet/internal/list"
	"github.com/alknet-go/alknet/internal/workers"
)

// Limits are a node's limits, all positive. Package core documents each.
type Limits struct {
	MaxFrameBytes      int
	MaxDepth           int
	MaxInFlight        int
	MaxConnections     int
	MaxConnectionBytes int
	MaxNodeBytes       int
	CallTimeout        time.Duration
	IdleTimeout        time.Duration
	StallTimeout       time.Duration
}

// An Entry is an operation as the engine serves it.
type Entry = registry.Entry[Responder]

// A Host is what the connections of one node share.
type Host struct {
	Limits
	Log *slog.Logger
	// Services never changes once a connection exists.
	Services map[string]registry.Service
	// Registry is the curated layer, and Shared has the imports that every connection sees.
	Registry registry.Registry[Responder]
	Shared   registry.Pool[Responder]
	// Identities is asked first, and then Provider if there is one.
	Identities atomic.Pointer[trust.Table]
	Provider   atomic.Pointer[Entry]

	Called, Served Tally

	pool     *budget.Pool
	flushers workers.Pool[flushTask]
	orphans  atomic.Int64 // casts that still run, of connections that have ended

	mu sync.Mutex // guards the rest; it is taken after a connection's
	// survivors are the flights that no connection's end will stop: casts, and
	// children that continue running.
	survivors list.List[*flight]
	children  int    // of survivors
	fewer     signal // a survivor has landed
	closed    bool
}

// NewHost returns a host with no operations and no identities.
func NewHost(limits Limits, log *slog.Logger) *Host {
	h := &Host{Limits: limits, pool: budget.NewPool(limits.MaxNodeBytes), Log: log}
	h.Identities.Store(new(trust.Table))
	return h
}

// Close stops the survivors, and the goroutines that the host keeps between connections.
func (h *Host) Close() {
	h.mu.Lock()
	h.closed = true
	survivors := h.survivors.Members()
	h.mu.Unlock()
	for _, f := range survivors {
		f.conn.mu.Lock()
		f.flyer.cancel(connectionClosed(errClosedHere))
		f.conn.unlock()
	}
	h.flushers.Close()
}

// adoptCast makes a survivor of a cast until it lands. Its connection's limits
// hold it, so the node's is only for those that have outlived theirs.
func (h *Host) adoptCast(f *flight) *fault.Error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.orphans.Load() >= int64(h.MaxInFlight) {
		return fault.New(fault.OverCapacity, "the node's limit of %d casts from ended connections is reached", h.MaxInFlight)
	}
	return h.adopt(f)
}

// adoptChild makes a survivor of a call that continues running.
func (h *Host) adoptChild(f *flight) *fault.Error {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.children >= h.MaxInFlight {
		return fault.New(fault.OverCapacity, "the node's limit of %d continuing calls is reached", h.MaxInFlight)
	}
	err := h.adopt(f)
	if err == nil {
		h.children++
	}
	return err
}

func (h *Host) adopt(f *flight) *fault.Error {
	if h.closed {
		return connectionClosed(errClosedHere)
	}
	f.surviving = new(list.Link[*flight])
	h.survivors.Push(f.surviving, f)
	return nil
}

func (h *Host) disown(f *flight) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if _, isChild := f.flyer.(*Call); isChild {
		h.children--
	}
	h.survivors.Remove(f.surviving)
	h.fewer.fire()
}

// AwaitSurvivors returns true once there are none, or false if ctx ends first.
func (h *Host) AwaitSurvivors(ctx context.Context) bool {
	for {
		h.mu.Lock()
		none, fewer := h.survivors.Empty(), h.fewer.next()
		h.mu.Unlock()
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
