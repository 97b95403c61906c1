package engine

import (
	"maps"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/core/internal/fault"
)

// Success is the code under which [Counters] count what did not fail.
const Success fault.Code = "OK"

// Counters count the calls or the requests of a node. They are safe for concurrent use.
type Counters struct {
	inFlight  atomic.Int64
	succeeded atomic.Uint64

	mu     sync.Mutex
	failed map[fault.Code]uint64
}

func (c *Counters) begin() { c.inFlight.Add(1) }

func (c *Counters) end(failure *fault.Error) {
	c.count(failure)
	c.inFlight.Add(-1)
}

func (c *Counters) count(failure *fault.Error) {
	if failure == nil {
		c.succeeded.Add(1)
		return
	}
	// A peer chooses its codes, so those beyond a bound count as their class.
	const mostCodes, longestCode = 256, 64
	c.mu.Lock()
	defer c.mu.Unlock()
	code := failure.Code
	if c.failed[code] == 0 && (len(c.failed) >= mostCodes || len(code) > longestCode || code == Success) {
		code = failure.Class()
	}
	if c.failed == nil {
		c.failed = make(map[fault.Code]uint64)
	}
	c.failed[code]++
}

// Snapshot returns how many are in flight, and how many have ended with each code.
func (c *Counters) Snapshot() (inFlight int, ended map[fault.Code]uint64) {
	ended = map[fault.Code]uint64{Success: c.succeeded.Load()}
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.Copy(ended, c.failed)
	return int(c.inFlight.Load()), ended
}
