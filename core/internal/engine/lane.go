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

// laneCost is charged to the budget for a stream's goroutine and first buffer.
const laneCost = 8 << 10

type role uint8

const (
	// accepted lanes were opened by the peer, and last until it ends its half.
	accepted role = iota
	// shared lanes carry many of our calls, and last as long as the connection.
	shared
	// solo lanes carry one flight or one message, and end with it.
	solo
	// The only lane of a transport with one stream carries everything, both ways.
	only
	// looped lanes have no stream: see loop.
	looped
)

// A lane is one stream. It has a goroutine that reads it, and another that
// writes while there is something to write. Conn.mu guards its fields.
type lane struct {
	conn       *Conn
	role       role
	inConn     list.Link[*lane]
	stream     transport.Stream // nil until it has been opened
	cancelOpen context.CancelFunc
	flights    list.List[flyer]
	outbox

	ordinal       int  // of an accepted lane that has had no frame yet; else 0
	watched       bool // we will hear if the peer stops reading
	extended      bool // it has brought a request of a peer that has extensions
	needsDelivery bool // it has carried an abort or a cast of ours
	awaited       bool // by Conn.Close
	readDone      bool
	writeDone     bool
	dead          bool // reset

	lingering *time.Timer
	unwanted  bool // we asked the peer to stop sending
	// answeredOnce is the ID of a call to a plain peer that has its result.
	// If it was a subscription there, the producer is still running.
	answeredOnce string
	lastStray    string // the ID of the last such producer that the only lane has stopped
}

func (c *Conn) newLane(r role, share budget.Share) *lane {
	if c.closed != nil || !c.account.Reserve(laneCost, share) {
		return nil
	}
	l := &lane{conn: c, role: r}
	c.lanes.Push(&l.inConn, l)
	return l
}

func (c *Conn) accept(stream transport.Stream) {
	c.mu.Lock()
	defer c.unlock()
	// The stream may carry an abort, so it gets in when a request would not.
	l := c.newLane(accepted, budget.Explain)
	if l == nil {
		if c.closed == nil {
			stream.Reset()
		}
		return
	}
	l.stream, l.ordinal = stream, c.earlyAborts.expect()
	c.tasks.Go(l.read)
}

// sendAlone sends a small message on a stream of its own.
func (c *Conn) sendAlone(m *wire.Message) {
	if l := c.newLane(solo, budget.Explain); l != nil {
		l.notify(m)
		l.endIfUnused()
	}
}

// endIfUnused ends our half once nothing more can be sent on it.
func (l *lane) endIfUnused() {
	if l.dead || l.role == looped || l.conn.closed != nil || !l.flights.Empty() {
		return
	}
	if l.readDone || l.role == solo {
		l.closeWrite()
	}
	if !l.readDone && l.role == solo && l.lingering == nil {
		l.lingering = time.AfterFunc(linger, func() {
			l.conn.mu.Lock()
			defer l.conn.unlock()
			l.stopListening()
		})
	}
}

// stopListening gives up on a solo lane that the peer keeps open for no flight.
func (l *lane) stopListening() {
	if l.dead || l.readDone {
		return
	}
	if l.stream == nil {
		l.lingering.Reset(linger)
		return
	}
	l.stream.CloseRead()
	l.unwanted = true
	if id := l.answeredOnce; id != "" {
		l.answeredOnce = ""
		l.conn.sendAlone(&wire.Message{Kind: wire.Aborted, ID: id})
	}
}

// endOfInput handles the peer's clean end of its half, which is not an abort.
func (l *lane) endOfInput() {
	c := l.conn
	if l.role == only && (c.agreed.made || c.Dialed) {
		l.reset(connectionClosed(transport.ErrClosedByPeer))
		return
	}
	if l.role == only {
		c.retire(transport.ErrClosedByPeer)
	}
	for _, f := range l.flights.Members() {
		switch f := f.(type) {
		case *Request:
			if f.in != nil && !f.in.complete {
				f.cancel(fault.New(fault.Internal, "the caller ended the stream before its items were complete"))
			}
		case *Call:
			if f.plain != nil && l.role != only {
				f.streamEnded()
				continue
			}
			// A peer with extensions leaves a request unanswered only when it closes.
			c.retire(transport.ErrClosedByPeer)
			f.cut(connectionClosed(transport.ErrClosedByPeer))
		}
	}
	l.endIfUnused()
}

// watch cancels the lane's requests if the peer stops reading their answers.
// Reading goes on, because an abort may be waiting there.
func (l *lane) watch() {
	if l.watched {
		return
	}
	l.watched = true
	l.stream.OnWriteStopped(l.writeFailed)
}

func (l *lane) writeFailed(err error) {
	if l.role != accepted || !errors.Is(err, transport.ErrReset) {
		l.fail(err)
		return
	}
	l.conn.mu.Lock()
	defer l.conn.unlock()
	l.stopWriting()
	l.cutFlights(streamReset(err))
}

// fail handles an error from the stream or its framing.
func (l *lane) fail(err error) {
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = errors.New("stalled in the middle of a frame")
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("ended in the middle of a frame")
	case errors.Is(err, transport.ErrReset), errors.Is(err, context.Canceled),
		errors.Is(err, wire.ErrLength), errors.Is(err, wire.ErrNoID):
	default:
		l.conn.lose(err)
		l.conn.transport.Close()
		return
	}
	if !errors.Is(err, transport.ErrReset) && !errors.Is(err, context.Canceled) {
		l.conn.host.Log.Warn("stream reset", "peer", l.conn.transport.RemoteAddr(), "cause", err)
	}
	l.conn.mu.Lock()
	defer l.conn.unlock()
	if !l.unwanted {
		l.reset(streamReset(err))
	}
}

func streamReset(cause error) *fault.Error {
	if errors.Is(cause, transport.ErrReset) {
		return fault.New(fault.Internal, "%w", cause)
	}
	return fault.New(fault.Internal, "stream reset: %w", cause)
}

// reset abandons the stream and fails what it carried.
func (l *lane) reset(reason *fault.Error) {
	if l.dead {
		return
	}
	l.dead = true
	if l.role == only {
		l.conn.stop(cmp.Or(reason.Unwrap(), error(reason)))
	}
	switch {
	case l.stream != nil:
		l.stream.Reset()
	case l.cancelOpen != nil:
		l.cancelOpen()
	}
	l.cutFlights(reason)
	l.stopWriting()
}

func (l *lane) cutFlights(reason *fault.Error) {
	for _, f := range l.flights.Members() {
		f.cut(reason)
	}
}

// deliverBeforeClose makes Close wait for the lane's replies, aborts or casts.
func (l *lane) deliverBeforeClose() {
	// The peer does not end its half while it still serves a call of ours there.
	if l.role == shared && (!l.needsDelivery || !l.flights.Empty()) || l.role == solo && !l.needsDelivery {
		return
	}
	l.stopGathering()
	l.awaited = true
	l.conn.delivering.Add(1)
	if l.confirms() || l.role == only {
		l.closeWrite()
	}
	l.settle()
}

// confirms reports whether the peer answers the end of our half with the end of
// its own, which proves that it has read what came before.
func (l *lane) confirms() bool {
	return l.conn.agreed.sharedStreams && (l.role != accepted || l.extended && !l.readDone)
}

// settle is called whenever a half or a goroutine of the lane has ended.
func (l *lane) settle() {
	c := l.conn
	written := !l.flushing && !l.yielding
	over := written && l.writeDone && (l.readDone || l.stream == nil)
	if l.awaited && (over || written && !l.confirms()) {
		l.awaited = false
		c.delivering.Done()
	}
	if over && c.lanes.Remove(&l.inConn) {
		c.account.Release(laneCost)
		if l.lingering != nil {
			l.lingering.Stop()
		}
		if l.role == only {
			l.stream.Reset()
		}
	}
}
