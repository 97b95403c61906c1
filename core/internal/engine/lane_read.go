package engine

import (
	"errors"
	"io"
	"strings"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// read is the reading goroutine.
func (l *lane) read() {
	c := l.conn
	err := l.readFrames()
	if !errors.Is(err, io.EOF) {
		l.fail(err)
	}
	c.mu.Lock()
	defer c.unlock()
	l.readDone = true
	c.earlyAborts.heard(l, "")
	l.endOfInput()
	l.settle()
}

func (l *lane) readFrames() error {
	host := l.conn.host
	frames := wire.Reader{
		Source:       l.stream,
		Budget:       (*readBudget)(l.conn),
		MaxFrame:     host.MaxFrameBytes,
		StallTimeout: host.StallTimeout,
	}
	defer frames.Close()
	if dialect, ok := l.stream.(Dialect); ok {
		return dialect.Receive(&frames, (*Inbound)(l))
	}
	decoder := wire.Decoder{MaxDepth: host.MaxDepth}

	for {
		body, readErr := frames.Next()
		noRoom := readErr != nil
		if noRoom && !errors.Is(readErr, wire.ErrNoRoom) {
			return readErr
		}
		var m wire.Message
		switch err := decoder.Decode(&m, body); {
		case err == nil && !noRoom:
			(*Inbound)(l).Deliver(&m, wire.Cost(body))
		case errors.Is(err, wire.ErrNoID):
			return err
		case noRoom:
			l.reject(&m, NoRoom())
		default:
			l.reject(&m, fault.New(fault.InvalidInput, "malformed frame: %w", err))
		}
	}
}

// NoRoom is the error for a frame that the budget refused.
func NoRoom() *fault.Error {
	return fault.New(fault.OverCapacity, "no room for the frame in the memory budget")
}

// A Dialect is a stream whose peer speaks another protocol. It is written the
// engine's frames, and turns what it reads into the engine's messages.
type Dialect interface {
	// Receive reads until the stream ends, and returns why it did.
	Receive(from *wire.Reader, to *Inbound) error
}

// An Inbound takes a stream's messages. It is safe for concurrent use.
type Inbound lane

// Deliver takes a message whose JSON has been checked, and keeps its value with
// [wire.Keep], up to its capacity.
func (in *Inbound) Deliver(m *wire.Message, size int) {
	if l := (*lane)(in); m.Kind == wire.Requested {
		l.serve(m, size)
	} else {
		l.receive(m, size)
	}
}

// Reject takes a message that cannot be used, of which the kind and the ID are known.
func (in *Inbound) Reject(m *wire.Message, reason *fault.Error) { (*lane)(in).reject(m, reason) }

// receive handles every event but a request. An unknown type or ID is ignored.
func (l *lane) receive(m *wire.Message, size int) {
	c := l.conn
	c.mu.Lock()
	defer c.unlock()
	c.earlyAborts.heard(l, "")

	if request := c.requests[m.ID]; request != nil && request.expects(m.Kind) {
		request.receive(l, m, size)
		return
	}
	switch call := c.calls[m.ID]; {
	case call != nil:
		call.receive(l, m, size)
	case m.Kind == wire.Credited && m.ID == "":
		c.castCredit = min(c.castCredit+m.Credit, wire.MaxCredit)
		c.releaseCasts()
	case m.Kind == wire.Aborted:
		c.earlyAborts.add(m.ID)
	case m.Kind == wire.Responded && m.ID == l.answeredOnce && m.ID != "":
		l.stopListening()
	case m.Kind == wire.Responded && l.role == only && !c.agreed.credit && m.ID != l.lastStray && strings.HasPrefix(m.ID, c.idPrefix):
		l.lastStray = m.ID
		l.notify(&wire.Message{Kind: wire.Aborted, ID: m.ID})
	}
}

// reject handles a frame that cannot be used, but whose ID could be read.
func (l *lane) reject(m *wire.Message, reason *fault.Error) {
	c := l.conn
	c.mu.Lock()
	defer c.unlock()
	c.earlyAborts.heard(l, "")

	if call := c.calls[m.ID]; call != nil && m.Kind != wire.Requested {
		// The operation may have run, so trying again is not known to be safe.
		reason.Message, reason.Retryable = "unusable reply: "+reason.Message, false
		call.giveUp(reason)
		return
	}
	if r := c.requests[m.ID]; r != nil && r.in != nil && m.Kind != wire.Requested {
		reason.Message, reason.Retryable = "unusable item: "+reason.Message, false
		r.cancel(reason)
		return
	}
	if m.Cast {
		c.takeCast()
		defer c.returnCastCredit()
	}
	// Answering an error with an error could go on for ever.
	if m.Kind != wire.Failed && l.awaitReplyRoom() {
		l.refuse(m, reason)
	}
}

// readBudget lends the connection's account to its frame readers.
type readBudget Conn

func (b *readBudget) Reserve(n int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.account.Reserve(n, budget.Finish)
}

func (b *readBudget) Release(n int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.account.Release(n)
}
