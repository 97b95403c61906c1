package engine

import (
	"cmp"
	"crypto/rand"
	"errors"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
)

var errClosedHere = errors.New("closed by this node")

// Options are what the layer above decides for an endpoint.
type Options struct {
	// Owner is that layer's own.
	Owner any
	// Address says where the peer is, for messages. It may be empty.
	Address string
	// Fingerprint is that of the peer's certificate, or empty.
	Fingerprint string
	// Token goes with each call that names none.
	Token string
	// TokenInHandshake says that the peer's token has been shown already, and no request takes it.
	TokenInHandshake bool
	// RequireIdentity refuses every request whose caller is unknown.
	RequireIdentity bool
}

type endpointState uint8

const (
	endpointOpen endpointState = iota
	// A retired endpoint starts no attempts but the protocol's own. Those in flight go on, and it still serves.
	endpointRetired
	// A closed endpoint has ended all of its attempts and requests, but for casts.
	endpointClosed
)

// An Endpoint is this node's end of its dealings with one peer: the attempts that
// it has made there and the requests that it serves, under one set of limits.
// It is part of a [Conn] or a [Local], which moves the messages.
type Endpoint struct {
	Options // Of these, mu guards Fingerprint.
	// Imports is the endpoint's overlay.
	Imports registry.Registry[Responder]

	node     *Node
	backend  backend
	origin   *Endpoint // the one whose nested calls this serves; else this one
	self     bool      // the peer is the node itself
	idPrefix string
	network  string // whose limits a caller with no identity has
	retired  chan struct{}
	// checking has room for the one slow schema check that may run.
	checking chan struct{}

	mu        mutex // guards the rest
	state     endpointState
	retiredBy error
	closedBy  *fault.Error
	draining  bool   // new requests are refused
	workEnded signal // something that a drain waits for
	account   budget.Account
	deadlines deadlines

	replica *replica // nil unless a route balances over it
	heard   bool     // something has come from the peer since the replica last looked

	lastID             uint64
	attempts           map[string]*attempt // those that are sent
	unanswered         int                 // of those, the ones that are not the protocol's own
	unreleasedAttempts int
	quickCalls         uint32 // see noteCall

	requests           map[string]*Request // those that are open, but for casts
	unreleasedRequests int
	unreleasedCasts    int // of those

	credentials  credentials
	peerServices map[string]registry.Service
	nested       *Local // made on first use
}

// A backend is the rest of a [Conn] or a [Local]. Its methods need the endpoint's mutex.
type backend interface {
	// send sends an attempt's request or holds it, and attaches the attempt unless it fails.
	send(a *attempt, p Params, now time.Time) *fault.Error
	// castFinished is called for each cast from the peer, when it is refused or its handler has ended it.
	castFinished()
	// publishedType puts an operation's type in the peer's terms, if it has any for it.
	publishedType(registry.Type) (registry.Type, bool)
}

func (e *Endpoint) init(node *Node, backend backend, options Options) {
	e.Options, e.node, e.backend, e.origin = options, node, backend, e
	e.idPrefix = rand.Text()[:8]
	if node.limitsCallers() {
		e.network = networkOf(options.Address)
	}
	e.retired, e.checking, e.credentials.asking = make(chan struct{}), make(chan struct{}, 1), make(chan struct{}, 1)
	e.account = node.memory.Open(node.MaxConnectionBytes)
	e.attempts, e.requests = make(map[string]*attempt), make(map[string]*Request)
	e.deadlines.onDue = e.expireDue
}

// tokenFor returns the token that goes with a call.
func (e *Endpoint) tokenFor(p *Params) string {
	if e.TokenInHandshake {
		return p.Token
	}
	return cmp.Or(p.Token, p.PeerToken, e.Token)
}

// Retired is closed once the endpoint takes no new calls: it has ended, or is on its way to that.
func (e *Endpoint) Retired() <-chan struct{} { return e.retired }

func (e *Endpoint) isRetired() bool {
	select {
	case <-e.retired:
		return true
	default:
		return false
	}
}

// Err returns why the endpoint was retired, or nil.
func (e *Endpoint) Err() *fault.Error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.state == endpointRetired {
		return connectionClosed(e.retiredBy)
	}
	return e.closedBy
}

// retire is the one way out of endpointOpen.
func (e *Endpoint) retire(cause error) {
	if e.state == endpointOpen {
		e.state, e.retiredBy = endpointRetired, cause
		close(e.retired)
	}
}

// close is the one way into endpointClosed.
func (e *Endpoint) close(cause error) {
	if e.state == endpointClosed {
		return
	}
	e.retire(cause)
	e.state, e.closedBy = endpointClosed, connectionClosed(cause)
	e.node.detached.orphans.Add(int64(e.unreleasedCasts))
	for _, a := range e.attempts {
		a.end(e.closedBy, byPeer)
	}
	for _, r := range e.requests {
		r.end(e.closedBy, byPeer)
	}
	e.deadlines.stopIfIdle()
	e.workEnded.fire()
}

func connectionClosed(cause error) *fault.Error {
	return fault.ConnectionLost(cause, "connection closed")
}

func notConnected(address string, cause error) *fault.Error {
	if address == "" {
		return fault.New(fault.Unavailable, "not connected: %w", cause)
	}
	return fault.New(fault.Unavailable, "not connected to %s: %w", address, cause)
}

func tooManyInFlight(limit int) *fault.Error {
	return fault.New(fault.OverCapacity, "the limit of %d requests in flight on the connection is reached", limit)
}

func overBudget(size int) *fault.Error {
	return fault.New(fault.OverCapacity, "no room for %d more bytes in the memory budget", size)
}

func checkFrameSize(size, limit int) *fault.Error {
	if size > limit {
		return fault.New(fault.TooLarge, "a frame of %d bytes is above the limit of %d", size, limit)
	}
	return nil
}

// lockedAccount lends an endpoint's budget to code that does not hold its mutex.
type lockedAccount struct {
	*Endpoint
	share budget.Share
}

func (l lockedAccount) Reserve(n int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.account.Reserve(n, l.share)
}

func (l lockedAccount) Release(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.account.Release(n)
}
