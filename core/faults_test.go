package core_test

import (
	"context"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

// A ledger is a service that counts how often each numbered call has run.
type ledger struct {
	*service
	runs sync.Map // of *atomic.Int32, by number
	// noInputStreams leaves out the shapes that RpcEx lacks.
	noInputStreams bool
}

func newLedger(t *testing.T) *ledger {
	t.Helper()
	l := &ledger{service: newService(t, core.Config{})}
	addStreams(t, l.service)
	check(t, core.Handle(l, core.Operation{Name: "t/once"}, func(_ context.Context, number int) (int, error) {
		runs, _ := l.runs.LoadOrStore(number, new(atomic.Int32))
		if runs.(*atomic.Int32).Add(1) > 1 {
			t.Errorf("call %d ran twice", number)
		}
		return number, nil
	}))
	return l
}

// mixedWork runs every shape at once, and calls midway in the middle of a subscription.
func (l *ledger) mixedWork(t *testing.T, p *core.Peer, midway func()) {
	t.Helper()
	const calls, items = 200, 300
	var work sync.WaitGroup
	defer work.Wait()
	for number := range calls {
		work.Go(func() {
			if got, err := core.Call[int](t.Context(), p, "t/once", number); got != number || err != nil {
				t.Errorf("call %d gave %d, %v", number, got, err)
			}
		})
	}
	if !l.noInputStreams {
		work.Go(func() {
			if sum, err := sumTo(t, p, "t/sum", items); sum != items*(items-1)/2 {
				t.Errorf("the sum is %d, %v", sum, err)
			}
		})
	}
	next := 0
	for got, err := range core.Subscribe[item](t.Context(), p, "t/count", counting{N: items, Size: 300}) {
		check(t, err)
		equal(t, got.I, next)
		if next++; next == 5 {
			midway()
		}
	}
	equal(t, next, items)
	if !l.noInputStreams {
		chats(t, p, "t/chat", items)
	}
}

func TestFaultyNetworks(t *testing.T) {
	t.Parallel()
	for name, f := range map[string]faults{
		"loss":        {loss: 0.05},
		"reordering":  {jitter: 5 * time.Millisecond},
		"duplication": {duplication: 0.2},
		"delay":       {delay: 50 * time.Millisecond},
		"everything":  {loss: 0.05, duplication: 0.05, delay: 10 * time.Millisecond, jitter: 10 * time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			l := newLedger(t)
			r := newDatagramRelay(t, l.listen(t), f)
			l.mixedWork(t, newService(t, core.Config{}).connect(t, r.url), func() {})
			r.inflicted(t, f)
		})
	}
}

// TCP hides loss and reordering, and leaves bytes that come late or in parts.
func TestFaultyStreams(t *testing.T) {
	t.Parallel()
	for name, f := range map[string]faults{
		"delay":     {delay: 50 * time.Millisecond},
		"splitting": {largest: 32, jitter: time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			forSchemes(t, []string{"tls", "wss", "rpcex+ws"}, func(t *testing.T, url string) {
				l := newLedger(t)
				l.noInputStreams = isRPCEx(url)
				r := newFaultyRelay(t, must(l.Listen(url)).URL(), f)
				l.mixedWork(t, newService(t, core.Config{}).connect(t, r.url), func() {})
				r.inflicted(t, f)
			})
		})
	}
}

func TestClientThatChangesItsPort(t *testing.T) {
	t.Parallel()
	l := newLedger(t)
	r := newRelay(t, l.listen(t))
	l.mixedWork(t, newService(t, core.Config{}).connect(t, r.url), func() { r.rebind.Store(true) })
	equal(t, r.rebind.Load(), false)
}

func TestPartitionThatHeals(t *testing.T) {
	t.Parallel()
	forSchemes(t, schemesAndRPCEx, func(t *testing.T, url string) {
		l := newLedger(t)
		l.noInputStreams = isRPCEx(url)
		r := newRelay(t, must(l.Listen(url)).URL())
		p := newService(t, core.Config{}).connect(t, r.url)
		var across *core.Stream // The rest of the work may have passed the relay already.
		l.mixedWork(t, p, func() {
			r.cut.Store(true)
			across = must(core.Start(p, core.ShapeCall, "t/once", raw("-1"), nil))
			eventually(t, "the partition stops something", func() bool { return r.stopped.Load() > 0 })
			time.AfterFunc(500*time.Millisecond, func() { r.cut.Store(false) })
		})
		equal(t, string(must(across.Receive())), "-1")
	})
}

func TestSilenceIsNoFaultAndAPartitionThatLastsIs(t *testing.T) {
	t.Parallel()
	forSchemes(t, schemesAndRPCEx, func(t *testing.T, url string) {
		config := core.Config{Limits: core.Limits{IdleTimeout: 1500 * time.Millisecond}}
		s := newService(t, config)
		r := newRelay(t, must(s.Listen(url)).URL())
		p := newService(t, config).connect(t, r.url)
		failsWith(t, receive(t, hang(t.Context(), p, core.WithTimeout(2*time.Second))), core.CodeTimeout)
		_ = receive(t, s.stopped)

		outcome := hang(t.Context(), p, core.WithTimeout(time.Hour))
		eventually(t, "the second call has arrived", func() bool { return len(s.hanging) == 2 })
		var last error
		next := 0
		for got, err := range core.Subscribe[item](t.Context(), p, "t/count", counting{N: -1}) {
			if last = err; err == nil {
				equal(t, got.I, next)
				next++
				r.cut.Store(true)
			}
		}
		failsWith(t, last, core.CodeInternal, "connection closed")
		failsWith(t, receive(t, outcome), core.CodeInternal, "connection closed")
		failsWith(t, receive(t, s.stopped), core.CodeInternal, "connection closed")
		eventually(t, "the producer stops", func() bool { return s.counting.Load() == 0 })
	})
}

// TestMain does the same for goroutines, and each service for what its connections hold.
func TestDescriptorsReturnToTheirBaseline(t *testing.T) {
	open := func() int { return len(must(os.ReadDir("/proc/self/fd"))) }
	round := func(t *testing.T, url string) {
		l := newLedger(t)
		l.noInputStreams = isRPCEx(url)
		l.mixedWork(t, must(newService(t, core.Config{}).Connect(t.Context(), must(l.Listen(url)).URL())), func() {})
	}
	t.Run("warm", func(t *testing.T) { round(t, loopback) })
	baseline := open()
	t.Run("all", func(t *testing.T) { forSchemes(t, schemesAndRPCEx, round) })
	eventually(t, "the descriptors are closed", func() bool { return open() <= baseline })
}
