package engine

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// A producer sends items whenever it has credit, to a consumer that outruns it.
type producer struct {
	nowhere
	t      *testing.T
	stream exchange
	path   time.Duration // what the transport knows of
	takes  time.Duration // a call
	credit int
}

func newProducer(t *testing.T, path, takes time.Duration) *producer {
	p := &producer{t: t, path: path, takes: takes}
	p.stream = exchange{endpoint: &Endpoint{backend: new(Conn), account: budget.NewPool(1 << 30).Open(1 << 30)}, in: new(itemReceiver)}
	p.call() // One from before the stream does not count.
	p.credit = p.stream.in.useCredit()
	p.stream.open(p)
	return p
}

func (p *producer) notify(m wire.Message)    { p.credit += m.Credit }
func (p *producer) roundTrip() time.Duration { return p.path }

func (p *producer) call() { p.stream.endpoint.noteCall(p.takes) }

// settlesAt sends 100 MiB in half a second, with a call beside each item if busy.
func (p *producer) settlesAt(window, itemSize int, busy bool) {
	p.t.Helper()
	in, items := p.stream.in, 100<<20/itemSize
	for range items {
		if p.credit <= 0 {
			p.t.Fatalf("no credit is left of a window of %d, and no item waits", in.window)
		}
		if busy {
			p.call()
		}
		time.Sleep(time.Second / 2 / time.Duration(items))
		p.credit -= itemSize
		in.starved = true
		p.stream.returnCredit(itemSize)
	}
	held := p.stream.endpoint.account.Held()
	if in.window != window || p.credit+in.consumed != window || held != window-firstWindow {
		p.t.Fatalf("the window is %d, with %d of credit, %d consumed and %d held; want %d", in.window, p.credit, in.consumed, held, window)
	}
}

func TestAWindowNarrowsWhileTheConnectionHasQuickCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProducer(t, 0, 300*time.Microsecond)
		p.settlesAt(usualWindow, 10_000, false)
		p.settlesAt(narrowWindow, 10_000, true)
		p.settlesAt(narrowWindow, 10_000, false)
		time.Sleep(narrowTime)
		p.settlesAt(usualWindow, 10_000, false)
		p.settlesAt(narrowItems*100_000, 100_000, true)
		p.settlesAt(usualWindow, 3<<20, true)
	})
}

func TestAWindowStaysWideBesideSlowCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		newProducer(t, 50*time.Microsecond, 50*time.Millisecond).settlesAt(usualWindow, 10_000, true) // Behind a proxy.
		newProducer(t, 100*time.Millisecond, 101*time.Millisecond).settlesAt(maxWindow, 10_000, true)
	})
}
