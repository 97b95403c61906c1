package engine

import (
	"maps"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
)

// Success is the code under which [Counters] count what did not fail.
const Success fault.Code = "OK"

// The names of the series that many operations share.
const (
	// UnknownOperation has those that do not exist, and those beyond the bound on series.
	UnknownOperation = "unknown"
	// InternalOperation has those of sessions, whose names a peer may have chosen.
	InternalOperation = "internal"
)

// maxSeries bounds the series of names that are not the node's own: those of its imports, and those that it calls.
const maxSeries = 1024

// Counters count the calls or the requests of a node. They are safe for concurrent use.
type Counters struct {
	byName           sync.Map // of *series; mu guards changes
	unknown, session series

	mu      sync.Mutex
	foreign int                   // series that count towards maxSeries
	failed  map[fault.Code]uint64 // of all operations, with undeclared codes too
}

// A measurement is one call or request, while it is counted. The zero value counts nothing.
type measurement struct {
	series *series
	began  time.Duration // since the epoch
}

func (m measurement) received(bytes int) {
	if m.series != nil {
		m.series.received.Add(int64(bytes))
	}
}

func (m measurement) sent(bytes int) {
	if m.series != nil {
		m.series.sent.Add(int64(bytes))
	}
}

// begin counts a use of one of the node's operations.
func (c *Counters) begin(entry *Entry, now time.Duration) measurement {
	s := c.seriesOf(entry)
	s.inFlight.Add(1)
	return measurement{s, now}
}

func (c *Counters) lookUp(name string) *series {
	found, _ := c.byName.Load(name)
	s, _ := found.(*series)
	return s
}

// seriesOf takes nil for an operation that does not exist.
func (c *Counters) seriesOf(entry *Entry) *series {
	switch {
	case entry == nil:
		return &c.unknown
	case entry.Provenance == registry.Session:
		return &c.session
	}
	if s := c.lookUp(entry.Name); s != nil && s.entry.Load() == entry {
		return s
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.add(entry.Name, entry.Provenance != registry.Local)
	if s != &c.unknown {
		s.describe(entry)
	}
	return s
}

// add returns the series of a name, which it makes if there is room. It needs the mutex.
func (c *Counters) add(name string, foreign bool) *series {
	if s := c.lookUp(name); s != nil {
		return s
	}
	if foreign {
		if c.foreign == maxSeries {
			return &c.unknown
		}
		c.foreign++
	}
	s := &series{name: strings.Clone(name)}
	s.tentative.Store(true)
	c.byName.Store(s.name, s)
	return s
}

// beginByName counts a call whose operation may not exist. If that is how it ends, it leaves no series behind.
func (c *Counters) beginByName(name string, now time.Duration) measurement {
	const longestName = 255
	s := c.lookUp(name)
	switch {
	case s != nil && !s.tentative.Load():
	case name == "" || len(name) > longestName || !utf8.ValidString(name):
		s = &c.unknown
	default:
		c.mu.Lock()
		defer c.mu.Unlock()
		s = c.add(name, true)
	}
	s.inFlight.Add(1)
	return measurement{s, now}
}

func (c *Counters) end(m measurement, failure *fault.Error) (took time.Duration) {
	s := m.series
	if s.tentative.Load() {
		s = c.settle(s, failure)
	}
	took = time.Since(epoch) - m.began
	c.record(s, failure, took)
	s.inFlight.Add(-1)
	return took
}

// settle returns the series in which a call of a tentative one ends.
func (c *Counters) settle(s *series, failure *fault.Error) *series {
	c.mu.Lock()
	defer c.mu.Unlock()
	if failure == nil || failure.Code != fault.NotFound || !s.tentative.Load() {
		s.tentative.Store(false)
		return s
	}
	c.unknown.inFlight.Add(1)
	c.unknown.sent.Add(s.sent.Swap(0))
	if s.inFlight.Add(-1) == 0 {
		c.byName.Delete(s.name)
		c.foreign--
	}
	return &c.unknown
}

// count is for one that fails before it begins.
func (c *Counters) count(entry *Entry, failure *fault.Error) { c.record(c.seriesOf(entry), failure, 0) }

func (c *Counters) record(s *series, failure *fault.Error, took time.Duration) {
	s.observe(took)
	if failure == nil {
		s.succeeded.Add(1)
		return
	}
	// A peer chooses its codes, so those beyond a bound count as their class.
	const mostCodes = 256
	c.mu.Lock()
	defer c.mu.Unlock()
	s.countFailure(failure)
	code := failure.Code
	if c.failed[code] == 0 && (len(c.failed) >= mostCodes || len(code) > longestCode || code == Success) {
		code = failure.Class()
	}
	if c.failed == nil {
		c.failed = make(map[fault.Code]uint64)
	}
	c.failed[code]++
}

// Snapshot returns how many are in flight, how many have ended with each code, and the series that have been used.
func (c *Counters) Snapshot() (inFlight int, ended map[fault.Code]uint64, byOperation map[string]OperationStats) {
	ended, byOperation = map[fault.Code]uint64{Success: 0}, make(map[string]OperationStats)
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.Copy(ended, c.failed)
	add := func(name string, stats OperationStats) {
		if stats.InFlight > 0 || stats.Latency.Count > 0 {
			inFlight += stats.InFlight
			ended[Success] += stats.Results[Success]
			byOperation[name] = Merge(byOperation[name], stats)
		}
	}
	add(UnknownOperation, c.unknown.snapshot())
	add(InternalOperation, c.session.snapshot())
	c.byName.Range(func(_, value any) bool {
		s, _ := value.(*series)
		add(s.name, s.snapshot())
		return true
	})
	return inFlight, ended, byOperation
}

// HiddenAtPeers returns the names that the internal imports which have been used have at their peers.
func (c *Counters) HiddenAtPeers() (names []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.byName.Range(func(_, value any) bool {
		if s, _ := value.(*series); s.hiddenAtPeer != "" {
			names = append(names, s.hiddenAtPeer)
		}
		return true
	})
	return names
}
