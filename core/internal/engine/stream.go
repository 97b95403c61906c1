package engine

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/list"
)

// streamCost is charged to the budget for a stream's goroutine and first buffer.
const streamCost = 8 << 10

type streamRole uint8

const (
	// An accepted stream was opened by the peer, and lasts until it ends its half.
	accepted streamRole = iota
	// A shared stream carries many of our attempts, and lasts as long as the connection.
	shared
	// A single-use stream carries one exchange or one message, and ends with it.
	singleUse
	// The only stream of a transport that has one carries everything, both ways.
	onlyStream
)

// sendState is that of our half of a stream. It only advances.
type sendState uint8

const (
	sendOpen sendState = iota
	// A closing half ends once what is queued has been written.
	sendClosing
	// A closed half has ended, or the peer has stopped reading it.
	sendClosed
	// A reset abandons both halves.
	sendReset
)

// receiveState is that of the peer's half. It only advances.
type receiveState uint8

const (
	receiveOpen receiveState = iota
	// We have asked the peer to stop sending on a stopped half.
	receiveStopped
	// The reading goroutine of a closed half has returned.
	receiveClosed
)

// deliveryState says whether closing the connection waits for what a stream has queued.
type deliveryState uint8

const (
	deliveryOptional deliveryState = iota
	// The stream has carried an abort or a cast of ours.
	deliveryNeeded
	// [Conn.Close] is waiting for it.
	deliveryAwaited
)

// A stream is the [carrier] on one of the transport's streams. It has a goroutine
// that reads, and another that writes while there is something to write.
// The connection's mutex guards its fields.
type stream struct {
	conn       *Conn
	role       streamRole
	inConn     list.Link[*stream]
	transport  transport.Stream // nil until it has been opened
	cancelOpen context.CancelFunc
	exchanges  list.List[*exchange]

	sending   sendState
	receiving receiveState
	delivery  deliveryState
	casts     int64 // that we have sent on it
	sendQueue

	// Of an accepted stream.
	ordinal  int  // if it has had no frame yet; else 0
	watched  bool // we will hear if the peer stops reading
	extended bool // it has brought a request of a peer that has extensions

	// For a plain peer, whose producer runs on if what we called was a subscription.
	lingering    *time.Timer
	answeredOnce string // the ID of a single-use stream's attempt, once that has its result
	lastStray    string // the ID of the last such producer that the only stream has stopped
}

func (c *Conn) newStream(role streamRole, share budget.Share) *stream {
	if c.state == endpointClosed || !c.account.Reserve(streamCost, share) {
		return nil
	}
	s := &stream{conn: c, role: role, sending: sendOpen, receiving: receiveOpen}
	c.streams.Push(&s.inConn, s)
	return s
}

func (c *Conn) accept(opened transport.Stream) {
	c.mu.Lock()
	defer c.mu.unlockAndWake()
	// The stream may carry an abort, so it gets in when a request would not.
	s := c.newStream(accepted, budget.Explain)
	if s == nil {
		if c.state != endpointClosed {
			opened.Reset()
		}
		return
	}
	s.transport, s.ordinal = opened, c.earlyAborts.expect()
	c.tasks.Go(s.read)
}

func (s *stream) add(x *exchange) { s.exchanges.Push(&x.inCarrier, x) }

func (s *stream) remove(x *exchange) {
	s.exchanges.Remove(&x.inCarrier)
	s.closeIfUnused()
}

func (s *stream) carriesOnly(x *exchange) bool {
	return x.carrier == s && s.role != onlyStream && s.exchanges.Len() == 1
}

func (s *stream) roundTrip() time.Duration {
	if meter, ok := s.conn.transport.(transport.RoundTripMeter); ok {
		return meter.RoundTrip()
	}
	return 0
}

func (s *stream) abort(a *attempt, reason *fault.Error) {
	abort := wire.Message{Kind: wire.Aborted, ID: a.id}
	switch {
	case s.role != singleUse:
		s.needDelivery()
		s.withdraw(a.id)
		s.notify(abort)
	case a.out != nil && s.transport != nil:
		// alkcall takes a reset for the end of the items, so the abort follows them.
		// A handler that has stopped reading gets it on another stream.
		s.needDelivery()
		s.notify(abort)
		s.conn.sendAlone(abort)
	default:
		// The reset stops a request that is still being sent, or a reply that is.
		// A plain peer may not connect that to its handler, so it is told as well.
		if s.reset(reason); s.transport != nil {
			s.conn.sendAlone(abort)
		}
	}
}

func (s *stream) canSend() bool { return s.sending < sendClosed }

// closeSend ends our half after what is queued.
func (s *stream) closeSend() {
	if s.canSend() {
		s.sending = sendClosing
		s.startWriter()
	}
}

// stopSending ends our half at once, and drops what is queued.
func (s *stream) stopSending() {
	s.sending = max(s.sending, sendClosed)
	s.dropQueue()
	s.releaseIfOver()
}

// closeIfUnused ends our half once nothing more can be sent on it.
func (s *stream) closeIfUnused() {
	if s.sending == sendReset || s.conn.state == endpointClosed || !s.exchanges.Empty() {
		return
	}
	if s.receiving == receiveClosed || s.role == singleUse {
		s.closeSend()
	}
	if s.receiving != receiveClosed && s.role == singleUse && s.lingering == nil {
		s.lingering = time.AfterFunc(linger, func() {
			s.conn.mu.Lock()
			defer s.conn.mu.unlockAndWake()
			s.stopReceiving()
		})
	}
}

// stopReceiving gives up on a single-use stream that the peer keeps open for no exchange.
func (s *stream) stopReceiving() {
	if s.sending == sendReset || s.receiving == receiveClosed {
		return
	}
	if s.transport == nil {
		s.lingering.Reset(linger)
		return
	}
	s.transport.CloseRead()
	s.receiving = receiveStopped
	if id := s.answeredOnce; id != "" {
		s.answeredOnce = ""
		s.conn.sendAlone(wire.Message{Kind: wire.Aborted, ID: id})
	}
}

// closeReceive handles the end of the peer's half. A clean one is not an abort.
func (s *stream) closeReceive() {
	c := s.conn
	s.receiving = receiveClosed
	defer s.releaseIfOver()
	if s.role == onlyStream && (c.agreed.made || c.dialed) {
		s.reset(connectionClosed(transport.ErrClosedByPeer))
		return
	}
	if s.role == onlyStream {
		c.retire(transport.ErrClosedByPeer)
	}
	for _, x := range s.exchanges.Members() {
		switch owner := x.owner.(type) {
		case *Request:
			if x.in != nil && !x.in.ended {
				owner.end(fault.New(fault.Internal, "the caller ended the stream before its items were complete"), byUs)
			}
		case *attempt:
			if owner.plain != nil && s.role != onlyStream {
				owner.plain.noteEndOfStream()
				continue
			}
			// A peer with extensions leaves a request unanswered only when it closes.
			c.retire(transport.ErrClosedByPeer)
			owner.end(connectionClosed(transport.ErrClosedByPeer), byPeer)
		}
	}
	s.closeIfUnused()
}

// watch cancels the stream's requests if the peer stops reading their answers.
// Reading goes on, because an abort may be waiting there.
func (s *stream) watch() {
	if !s.watched {
		s.watched = true
		s.transport.OnWriteStopped(s.writeFailed)
	}
}

func (s *stream) writeFailed(err error) {
	if s.role != accepted || !errors.Is(err, transport.ErrReset) {
		s.failed(err)
		return
	}
	s.conn.mu.Lock()
	defer s.conn.mu.unlockAndWake()
	s.stopSending()
	s.endExchanges(streamReset(err))
}

// failed handles an error from the transport or the framing.
func (s *stream) failed(err error) {
	c := s.conn
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = errors.New("stalled in the middle of a frame")
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("ended in the middle of a frame")
	case errors.Is(err, transport.ErrReset), errors.Is(err, context.Canceled),
		errors.Is(err, wire.ErrLength), errors.Is(err, wire.ErrNoID):
	default:
		c.lose(err)
		c.transport.Close()
		return
	}
	if !errors.Is(err, transport.ErrReset) && !errors.Is(err, context.Canceled) {
		c.node.reportReset(c.transport.RemoteAddr(), err)
	}
	c.mu.Lock()
	defer c.mu.unlockAndWake()
	if s.receiving != receiveStopped {
		s.reset(streamReset(err))
	}
}

func streamReset(cause error) *fault.Error {
	if errors.Is(cause, transport.ErrReset) {
		return fault.New(fault.Internal, "%w", cause)
	}
	return fault.New(fault.Internal, "stream reset: %w", cause)
}

// reset is the one way into sendReset. It fails what the stream carried.
func (s *stream) reset(reason *fault.Error) {
	if s.sending == sendReset {
		return
	}
	s.sending = sendReset
	if s.role == onlyStream {
		s.conn.close(cmp.Or(reason.Unwrap(), error(reason)))
	}
	switch {
	case s.transport != nil:
		s.transport.Reset()
	case s.cancelOpen != nil:
		s.cancelOpen()
	}
	s.endExchanges(reason)
	s.stopSending()
	if s.conn.agreed.casts && (s.role == shared || s.role == accepted) {
		s.conn.writeOffCasts(s)
	}
}

func (s *stream) endExchanges(reason *fault.Error) {
	for _, x := range s.exchanges.Members() {
		x.owner.end(reason, byPeer)
	}
}

func (s *stream) needDelivery() { s.delivery = max(s.delivery, deliveryNeeded) }

// deliverBeforeClose makes Close wait for the stream's replies, aborts or casts.
func (s *stream) deliverBeforeClose() {
	optional := s.delivery == deliveryOptional
	// The peer does not end its half while it still serves an attempt of ours there.
	if s.role == shared && (optional || !s.exchanges.Empty()) || s.role == singleUse && optional {
		return
	}
	s.stopCoalescing()
	s.delivery = deliveryAwaited
	s.conn.delivering.Add(1)
	if s.peerConfirms() || s.role == onlyStream {
		s.closeSend()
	}
	s.releaseIfOver()
}

// peerConfirms reports whether the peer answers the end of our half with the end
// of its own, which proves that it has read what came before.
func (s *stream) peerConfirms() bool {
	return s.conn.agreed.sharedStreams && (s.role != accepted || s.extended && s.receiving != receiveClosed)
}

// releaseIfOver is the one way for a stream to leave its connection. It is called
// whenever a half or the writer has ended.
func (s *stream) releaseIfOver() {
	c := s.conn
	written := s.writer == writerIdle
	over := written && !s.canSend() && (s.receiving == receiveClosed || s.transport == nil)
	if s.delivery == deliveryAwaited && (over || written && !s.peerConfirms()) {
		s.delivery = deliveryNeeded
		c.delivering.Done()
	}
	if over && c.streams.Remove(&s.inConn) {
		c.account.Release(streamCost)
		if s.lingering != nil {
			s.lingering.Stop()
		}
		if s.role == onlyStream {
			s.transport.Reset()
		}
	}
}
