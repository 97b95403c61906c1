// Package engine runs the call protocol on one connection: it correlates
// events by ID, checks and dispatches requests, and keeps deadlines, flow
// control and limits. It reaches the network only through transport's
// interfaces, and handlers only through the registry.
//
// A [Call] is a request that we sent and a [Request] is one that we serve. Both
// are flights, and each flight travels on a lane, which is one stream. Nothing
// here needs a goroutine per flight: the host polls, and is told when to by a
// [Waker].
//
// Two kinds of [Conn] have no transport. A loop serves its own calls, for a
// node's calls to itself and for composition. A room holds calls until there is
// a connection to send them on.
//
// One mutex per connection guards the connection and all of its lanes and
// flights. It is never held across I/O or a call into the host.
package engine

import (
	"crypto/rand"
	"errors"
	"sync"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/list"
)

// A Waker is told that a flight has something new to poll. Wake must not block.
type Waker interface {
	Wake()
}

// linger is how long we wait for a peer to finish a stream that we are done with.
const linger = 500 * time.Millisecond

var errClosedHere = errors.New("closed by this node")

// Options are what the layer above decides for a connection.
type Options struct {
	// Owner is that layer's own.
	Owner any
	// Fingerprint is that of the peer's certificate, or empty.
	Fingerprint string
	Dialed      bool
	// RequireIdentity refuses every request whose caller is unknown.
	RequireIdentity bool
	// Room, if there is one, takes the calls that come too late for this connection.
	Room *Conn
}

// A Conn is the protocol on one connection.
type Conn struct {
	Options
	// Imports is the connection's overlay.
	Imports registry.Registry[Responder]

	host      *Host
	transport transport.Conn // nil for a loop or a room
	origin    *Conn          // for the loop of a connection's nested calls, that; else this one
	idPrefix  string
	tasks     sync.WaitGroup // every goroutine that Run waits for

	settled, retired, done chan struct{}
	// checking has room for the one schema check of a large input that may run.
	checking chan struct{}

	mu        sync.Mutex // guards the rest; release it with unlock
	woken     []Waker    // to wake once mu is released
	closed    *fault.Error
	agreed    agreement
	isSettled bool
	account   budget.Account
	encoder   wire.Encoder
	offering  []byte // the frame that a lane is sending at once
	deadlines deadlines
	heartbeat *time.Timer
	credentials
	casts
	parting
	loop *loop
	room *room
	nest *Conn // the loop of this connection's nested calls, made on first use

	lastID   uint64
	calls    map[string]*Call
	requests map[string]*Request
	held     list.List[*Call] // calls that cannot be sent yet
	// These count a flight until the host is done with it, which may be after
	// it has left the map. A flood of aborts therefore cannot pile up handlers.
	calling, serving int

	lanes                   list.List[*lane]
	only                    *lane // of a transport with a single stream
	callLane, subscribeLane *lane // shared streams, opened on first use
	unsent                  int   // bytes queued on all lanes
	awaitingMemory          list.List[*flight]
	earlyAborts             earlyAborts
	lastUnconfirmed         time.Time      // when we last wrote what no peer will confirm
	delivering              sync.WaitGroup // lanes that Close waits for
}

func newConn(host *Host, options Options) *Conn {
	c := &Conn{
		Options:  options,
		host:     host,
		idPrefix: rand.Text()[:8],
		settled:  make(chan struct{}),
		retired:  make(chan struct{}),
		done:     make(chan struct{}),
		checking: make(chan struct{}, 1),
		agreed:   agreement{maxFrame: min(host.MaxFrameBytes, wire.DefaultMaxFrame)},
		account:  host.pool.Open(host.MaxConnectionBytes),
		calls:    make(map[string]*Call),
		requests: make(map[string]*Request),
	}
	c.origin, c.deadlines.onDue = c, c.expireDue
	c.identifying = make(chan struct{}, 1)
	return c
}

// New returns a connection that works once Run is called.
func New(host *Host, t transport.Conn, options Options) *Conn {
	c := newConn(host, options)
	c.transport = t
	if stream := t.OnlyStream(); stream != nil {
		c.only = c.newLane(only, budget.Explain) // A new account has room for it.
		c.only.stream = stream
	}
	return c
}

// Run serves the connection until it has ended, and its goroutines with it.
func (c *Conn) Run() {
	if c.only != nil {
		c.tasks.Go(c.only.read)
	}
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

// Close fails everything in flight, gives the replies, aborts and casts that
// were already made a moment to arrive, and returns when Run does. It does not
// wait for handlers.
func (c *Conn) Close() {
	c.mu.Lock()
	if c.closed == nil {
		for _, l := range c.lanes.Members() {
			l.deliverBeforeClose()
		}
		c.stop(errClosedHere)
	}
	c.unlock()
	if c.transport == nil {
		return
	}

	giveUp := time.AfterFunc(linger, c.transport.Close)
	defer giveUp.Stop()
	c.delivering.Wait()
	c.mu.Lock()
	// A plain peer confirms nothing, so all we can give its replies is time.
	unconfirmed := linger/5 - time.Since(c.lastUnconfirmed)
	c.mu.Unlock()
	select {
	case <-time.After(unconfirmed):
	case <-c.done:
	}
	c.transport.Close()
	<-c.done
}

// Settled is closed once the peer has negotiated, or has shown that it will not.
func (c *Conn) Settled() <-chan struct{} { return c.settled }

// Retired is closed once the connection takes no new calls: it has ended, or
// the peer is draining it.
func (c *Conn) Retired() <-chan struct{} { return c.retired }

// Done is closed when Run returns.
func (c *Conn) Done() <-chan struct{} { return c.done }

// Err returns why the connection was retired, or nil.
func (c *Conn) Err() *fault.Error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed == nil && c.retiredBy != nil {
		return connectionClosed(c.retiredBy)
	}
	return c.closed
}

// lose ends a connection whose transport has failed.
func (c *Conn) lose(cause error) {
	c.mu.Lock()
	defer c.unlock()
	c.stop(cause)
	for _, l := range c.lanes.Members() {
		l.reset(c.closed)
	}
}

func (c *Conn) stop(cause error) {
	if c.closed != nil {
		return
	}
	c.closed = connectionClosed(cause)
	c.host.orphans.Add(int64(c.castsRunning))
	c.retire(cause)
	for _, call := range c.calls {
		call.cut(c.closed)
	}
	for _, request := range c.requests {
		request.cut(c.closed)
	}
	c.deadlines.stopIfIdle()
	if c.heartbeat != nil {
		c.heartbeat.Stop()
	}
}

func connectionClosed(cause error) *fault.Error {
	return fault.ConnectionLost(cause, "connection closed")
}

func (c *Conn) wake(w Waker) {
	if w != nil {
		c.woken = append(c.woken, w)
	}
}

// unlock releases mu and then wakes, so that a waker may call back in.
func (c *Conn) unlock() {
	if c.loop != nil {
		c.loop.deliver()
	}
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

// await releases mu until s fires.
func (c *Conn) await(s *signal) {
	fired := s.next()
	c.unlock()
	<-fired
	c.mu.Lock()
}

// A signal wakes every goroutine that waits for it. Its owner's mutex guards it.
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

type wakeFunc func()

func (f wakeFunc) Wake() { f() }
