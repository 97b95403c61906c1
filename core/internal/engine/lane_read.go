package engine

import (
	"errors"
	"io"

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
	decoder := wire.Decoder{MaxDepth: host.MaxDepth}

	for {
		body, keep, readErr := frames.Next()
		noRoom := errors.Is(readErr, wire.ErrNoRoom)
		if readErr != nil && !noRoom {
			return readErr
		}
		var m wire.Message
		switch err := decoder.Decode(&m, body, keep); {
		case errors.Is(err, wire.ErrNoID):
			return err
		case noRoom:
			l.reject(&m, fault.New(fault.OverCapacity, "no room for the frame in the memory budget"))
		case err != nil:
			l.reject(&m, fault.New(fault.InvalidInput, "malformed frame: %w", err))
		case m.Kind == wire.Requested:
			l.serve(&m, len(body))
		default:
			l.receive(&m, len(body))
		}
	}
}

// receive handles every event but a request. An unknown type or ID is ignored.
func (l *lane) receive(m *wire.Message, size int) {
	c := l.conn
	c.mu.Lock()
	defer c.unlock()
	c.earlyAborts.heard(l, "")

	if m.Kind == wire.Aborted || m.Kind == wire.Credited {
		if request := c.requests[m.ID]; request != nil {
			request.receive(m)
			return
		}
	}
	switch call := c.calls[m.ID]; {
	case call != nil:
		call.receive(l, m, size)
	case m.Kind == wire.Aborted:
		c.earlyAborts.add(m.ID)
	case m.Kind == wire.Responded && m.ID == l.answeredOnce && m.ID != "":
		l.stopListening()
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
	// Answering an error with an error could go on for ever.
	if m.Kind != wire.Failed && l.awaitReplyRoom() {
		l.refuse(m.ID, reason)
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
