package engine

import (
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/list"
	"github.com/alknet-go/alknet/internal/payload"
)

// exchangeCost is charged to the budget for the bookkeeping of each.
const exchangeCost = 1 << 10

// An exchange is the messages of one ID. It is the common part of an attempt
// and a [Request], which see it from the two ends.
type exchange struct {
	endpoint *Endpoint
	id       string
	deadline time.Time // zero for none
	owner    exchangeOwner
	host     *notifier

	// The endpoint's mutex guards the rest, and what these point to.
	in        *itemReceiver // nil unless it receives a stream of items
	out       *itemSender   // nil unless it sends one
	carrier   carrier       // nil until it is opened
	inCarrier list.Link[*exchange]
	place     int32 // in the endpoint's deadlines: from 1 if sorted, from -1 if fresh, else 0
}

// An exchangeOwner is an attempt or a [Request].
type exchangeOwner interface {
	end(outcome *fault.Error, by ender)
	// expire is called at the deadline.
	expire()
}

// An ender is who ends an exchange, which decides whether the peer has to be told.
type ender uint8

const (
	// byPeer: it has said so, or it is gone.
	byPeer ender = iota
	// byRefusal: the peer has said that its admission turned the request away.
	byRefusal
	// byRoute: the peer is sent an abort, and the call gets another attempt.
	byRoute
	// byUs: the peer is sent an abort or an error.
	byUs
	// byHandler: the request's last message has been sent.
	byHandler
)

// A carrier takes an exchange's messages to the other end: a stream of a [Conn],
// or one direction of a [Local]. Its methods need the endpoint's mutex.
//
// Messages go by value, because a pointer given to an interface would be allocated.
type carrier interface {
	// send copies m.
	send(m wire.Message, share budget.Share) *fault.Error
	// notify sends a small message that must not be lost, or else fails all that the carrier has.
	notify(m wire.Message)
	// hasRoom reports whether x may send an item of that size now. If not, it unblocks x later.
	hasRoom(x *exchange, size int) bool
	// sendItem returns what the item costs in credit. Unless it is urgent, it may wait for others.
	sendItem(kind wire.Kind, id string, value payload.Value, urgent bool) (int, *fault.Error)
	// abort stops the handler of an attempt that has ended.
	abort(a *attempt, reason *fault.Error)

	add(x *exchange)
	remove(x *exchange)
	// carriesOnly reports whether not reading the carrier would slow x and nothing else.
	carriesOnly(x *exchange) bool
	// roundTrip returns the least time to the other end and back, or 0 if that is unknown.
	roundTrip() time.Duration
}

func (x *exchange) open(on carrier) {
	x.carrier = on
	on.add(x)
	if x.in != nil {
		x.in.callsSeen = x.endpoint.quickCalls
	}
	if !x.deadline.IsZero() {
		x.endpoint.deadlines.add(x)
	}
}

// close gives back what the exchange holds, but for its unread items.
func (x *exchange) close() {
	e := x.endpoint
	e.deadlines.remove(x)
	if x.out != nil {
		x.out.waiting.Leave()
	}
	if x.in != nil {
		x.in.ended = true
		e.account.Release(x.in.widened)
	}
	if x.carrier != nil {
		x.carrier.remove(x)
	}
	x.host.changed.fire()
	e.workEnded.fire()
}

func (x *exchange) notifyHost() { x.host.notify(&x.endpoint.mu) }

// sendError answers id with failure or, if that cannot be sent, with the reason.
func sendError(on carrier, id string, failure *fault.Error, refused bool) *fault.Error {
	err := on.send(wire.Message{Kind: wire.Failed, ID: id, Err: failure, Refused: refused}, budget.Explain)
	if err != nil {
		err.Retryable = false
		on.notify(wire.Message{Kind: wire.Failed, ID: id, Err: err})
	}
	return err
}

// nowhere carries what the handler of a cast sends, and outlasts the connection.
type nowhere struct{}

func (nowhere) send(wire.Message, budget.Share) *fault.Error                        { return nil }
func (nowhere) notify(wire.Message)                                                 {}
func (nowhere) hasRoom(*exchange, int) bool                                         { return true }
func (nowhere) sendItem(wire.Kind, string, payload.Value, bool) (int, *fault.Error) { return 0, nil }
func (nowhere) abort(*attempt, *fault.Error)                                        {}
func (nowhere) add(*exchange)                                                       {}
func (nowhere) remove(*exchange)                                                    {}
func (nowhere) carriesOnly(*exchange) bool                                          { return false }
func (nowhere) roundTrip() time.Duration                                            { return 0 }
