package core_test

import (
	"runtime"
	"runtime/metrics"
	"sync"
	"testing"
	"time"
)

// A footprint is what the process holds by the runtime's account, which an
// allocation that the engine forgets to charge cannot escape.
type footprint struct{ heap, goroutines, threads int }

// currentFootprint has the heap that the last collection found alive, and the stacks.
func currentFootprint() footprint {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}, {Name: "/sched/threads/total:threads"},
	}
	metrics.Read(samples)
	value := func(i int) int { return int(samples[i].Value.Uint64()) }
	return footprint{value(0) + value(1), runtime.NumGoroutine(), value(2)}
}

// A gauge keeps the peak of the process's growth.
type gauge struct {
	mu             sync.Mutex
	baseline, peak footprint
}

// capGrowth fails t if the process grows by more than that before t and its
// subtests end. Other tests would count too, so t must not be parallel.
func capGrowth(t *testing.T, heap, goroutines int) *gauge {
	t.Helper()
	t.Setenv("ALKNET_TEST_ALONE", "1") // This panics in a parallel test.
	runtime.GC()
	runtime.GC() // Pools keep their contents through one collection.
	g := &gauge{baseline: currentFootprint()}
	var sampling sync.WaitGroup
	sampling.Go(func() {
		for ticks := time.Tick(5 * time.Millisecond); t.Context().Err() == nil; <-ticks {
			g.sample()
		}
	})
	t.Cleanup(func() {
		sampling.Wait()
		// The runtime starts a thread for each processor, and for system calls that are slow to return.
		most := footprint{heap, goroutines, runtime.GOMAXPROCS(0) + 64}
		t.Logf("the process grew by %+v, and may by %+v", g.peak, most)
		if g.peak.heap > most.heap || g.peak.goroutines > most.goroutines || g.peak.threads > most.threads {
			t.Error("the process grew too much")
		}
	})
	return g
}

func (g *gauge) sample() {
	now := currentFootprint()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.peak.heap = max(g.peak.heap, now.heap-g.baseline.heap)
	g.peak.goroutines = max(g.peak.goroutines, now.goroutines-g.baseline.goroutines)
	g.peak.threads = max(g.peak.threads, now.threads-g.baseline.threads)
}

// measure counts what is held now, which may be gone before the collector runs by itself.
func (g *gauge) measure() {
	runtime.GC()
	g.sample()
}
