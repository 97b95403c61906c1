// Package engine runs the call protocol on one connection: it correlates
// events by ID, dispatches requests, and keeps deadlines, flow control and
// limits. It reaches the network only through transport's interfaces, and
// handlers only through the registry.
//
// A [Call] is a request that we sent and a [Request] is one that we serve. Both
// are flights, and each flight travels on a lane, which is one stream. Nothing
// here needs a goroutine per flight: the host polls, and is told when to by a
// [Waker].
//
// One mutex per connection guards the connection and all of its lanes and
// flights. It is never held across I/O or a call into the host.
package engine

import (
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/list"
	"github.com/alknet-go/alknet/internal/workers"
)

// Limits are a node's limits, all positive. Package core documents each.
type Limits struct {
	MaxFrameBytes      int
	MaxDepth           int
	MaxInFlight        int
	MaxConnectionBytes int
	CallTimeout        time.Duration
	StallTimeout       time.Duration
}

// A Host is what the connections of one node share.
type Host struct {
	Limits
	Registry registry.Registry[Responder]
	Pool     *budget.Pool
	Log      *slog.Logger

	// largeChecks has a slot for each schema check of a large input that may
	// run at once. The tree of such an input is many times its size.
	largeChecks chan struct{}
	flushers    workers.Pool[flushTask]
}

// NewHost returns a host whose connections together hold at most maxBytes.
func NewHost(limits Limits, maxBytes int, log *slog.Logger) *Host {
	return &Host{Limits: limits, Pool: budget.NewPool(maxBytes), Log: log, largeChecks: make(chan struct{}, 2)}
}

// Close ends the goroutines that the host keeps between connections.
func (h *Host) Close() { h.flushers.Close() }

// A Waker is told that a flight has something new to poll. Wake must not block.
type Waker interface {
	Wake()
}

// linger is how long we wait for a peer to finish a stream that we are done with.
const linger = 500 * time.Millisecond

var errClosedHere = errors.New("closed by this node")

// A Conn is the protocol on one connection.
type Conn struct {
	// Owner is for the layer above, which sets it before Run.
	Owner any

	host      *Host
	transport transport.Conn
	idPrefix  string
	tasks     sync.WaitGroup // every goroutine that Run waits for
	done      chan struct{}

	mu            sync.Mutex // guards the rest; release it with unlock
	woken         []Waker    // to wake once mu is released
	closed        *fault.Error
	peerIsClosing bool // it would not answer a new call
	agreed        agreement
	account       budget.Account
	encoder       wire.Encoder
	deadlines     deadlines

	lastID   uint64
	calls    map[string]*Call
	requests map[string]*Request
	// These count a flight until the host is done with it, which may be after
	// it has left the map. A flood of aborts therefore cannot pile up handlers.
	calling, serving int

	lanes                   list.List[*lane]
	callLane, subscribeLane *lane // shared streams, opened on first use
	unsent                  int   // bytes queued on all lanes
	awaitingMemory          list.List[*Request]
	earlyAborts             earlyAborts
	lastPlainReply          time.Time
	delivering              sync.WaitGroup // lanes that Close waits for
}

// New returns a connection that works once Run is called.
func New(host *Host, t transport.Conn) *Conn {
	c := &Conn{
		host:      host,
		transport: t,
		idPrefix:  rand.Text()[:8],
		done:      make(chan struct{}),
		agreed:    agreement{maxFrame: min(host.MaxFrameBytes, wire.DefaultMaxFrame)},
		account:   host.Pool.Open(host.MaxConnectionBytes),
		calls:     make(map[string]*Call),
		requests:  make(map[string]*Request),
	}
	c.deadlines.onDue = c.expireDue
	return c
}

// Run serves the connection until it has ended, and its goroutines with it.
func (c *Conn) Run() {
	for {
		stream, err := c.transport.AcceptStream()
		if err != nil {
			c.lose(err)
			break
		}
		c.accept(stream)
	}
	c.transport.Close()
	c.tasks.Wait()
	close(c.done)
}

// Close fails everything in flight, gives the replies and aborts that were
// already made a moment to arrive, and returns when Run does. It does not wait for handlers.
func (c *Conn) Close() {
	c.mu.Lock()
	if c.closed == nil {
		for _, l := range c.lanes.Members() {
			l.deliverBeforeClose()
		}
		c.stop(errClosedHere)
	}
	// A plain peer confirms nothing, so all we can give its replies is time.
	unconfirmed := linger/5 - time.Since(c.lastPlainReply)
	c.unlock()

	giveUp := time.AfterFunc(linger, c.transport.Close)
	defer giveUp.Stop()
	select {
	case <-time.After(unconfirmed):
	case <-c.done:
	}
	c.delivering.Wait()
	c.transport.Close()
	<-c.done
}

// Done is closed when Run returns.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Err returns why the connection ended, or nil.
func (c *Conn) Err() *fault.Error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.closed
}

// lose ends a connection whose transport has failed.
func (c *Conn) lose(cause error) {
	c.mu.Lock()
	defer c.unlock()
	if c.closed == nil {
		c.stop(cause)
	}
	for _, l := range c.lanes.Members() {
		l.reset(c.closed)
	}
}

func (c *Conn) stop(cause error) {
	c.closed = connectionClosed(cause)
	for _, call := range c.calls {
		call.cut(c.closed)
	}
	for _, request := range c.requests {
		request.cut(c.closed)
	}
	c.deadlines.stop()
}

func connectionClosed(cause error) *fault.Error {
	return fault.Because(cause, fault.Internal, "connection closed")
}

func (c *Conn) wake(w Waker) {
	if w != nil {
		c.woken = append(c.woken, w)
	}
}

// unlock releases mu and then wakes, so that a waker may call back in.
func (c *Conn) unlock() {
	if len(c.woken) == 0 {
		c.mu.Unlock()
		return
	}
	var onStack [4]Waker
	woken := append(onStack[:0], c.woken...)
	clear(c.woken)
	c.woken = c.woken[:0]
	c.mu.Unlock()
	for _, w := range woken {
		w.Wake()
	}
}

// A signal wakes every goroutine that waits for it. Conn.mu guards it.
type signal struct {
	fired chan struct{}
}

// next returns a channel that the next fire closes.
func (s *signal) next() <-chan struct{} {
	if s.fired == nil {
		s.fired = make(chan struct{})
	}
	return s.fired
}

func (s *signal) fire() {
	if s.fired != nil {
		close(s.fired)
		s.fired = nil
	}
}
