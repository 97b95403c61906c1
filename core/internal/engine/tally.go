package engine

import (
	"maps"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/core/internal/fault"
)

// Success is the code under which a [Tally] counts what did not fail.
const Success fault.Code = "OK"

// A Tally counts the calls or the requests of a node. It is safe for concurrent use.
type Tally struct {
	inFlight  atomic.Int64
	succeeded atomic.Uint64

	mu     sync.Mutex
	failed map[fault.Code]uint64
}

func (t *Tally) begin() { t.inFlight.Add(1) }

func (t *Tally) end(failure *fault.Error) {
	t.count(failure)
	t.inFlight.Add(-1)
}

func (t *Tally) count(failure *fault.Error) {
	if failure == nil {
		t.succeeded.Add(1)
		return
	}
	// A peer chooses its codes, so those beyond a bound count as their class.
	const mostCodes, longestCode = 256, 64
	t.mu.Lock()
	defer t.mu.Unlock()
	code := failure.Code
	if t.failed[code] == 0 && (len(t.failed) >= mostCodes || len(code) > longestCode || code == Success) {
		code = failure.Class()
	}
	if t.failed == nil {
		t.failed = make(map[fault.Code]uint64)
	}
	t.failed[code]++
}

// Snapshot returns how many are in flight, and how many have ended with each code.
func (t *Tally) Snapshot() (inFlight int, ended map[fault.Code]uint64) {
	ended = map[fault.Code]uint64{Success: t.succeeded.Load()}
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.Copy(ended, t.failed)
	return int(t.inFlight.Load()), ended
}
