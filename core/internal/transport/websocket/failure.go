package websocket

import (
	"errors"
	"io"
	"net"
	"os"

	ws "github.com/coder/websocket"

	"github.com/alknet-go/alknet/core/internal/transport/socket"
)

// A connection that is given up for the peer's input gets a Close frame, as RFC
// 6455 asks. The stream's reader gives no reason for a Reset, but where it
// stopped reading tells which it was.
const (
	betweenMessages = iota // or the connection has ended
	midMessage
	afterMessage
	stalled
	failing
)

var failures = map[int32]ws.CloseError{
	midMessage:   {Code: ws.StatusMessageTooBig, Reason: "the message is above the limit on frames"},
	afterMessage: {Code: ws.StatusInvalidFramePayloadData, Reason: "the message is not a frame: UTF-8 JSON with a string id"},
	stalled:      {Code: ws.StatusPolicyViolation, Reason: "stalled in the middle of a frame"},
}

// reached records where the reader is.
func (c *Conn) reached(position int32) {
	if old := c.position.Load(); old != failing {
		c.position.CompareAndSwap(old, position)
	}
}

// Reset implements [transport.Stream]. After bad input, the socket stays open for the closing handshake.
func (c *Conn) Reset() {
	position := c.position.Swap(failing)
	if failure, ok := failures[position]; ok {
		go c.CloseWith(int(failure.Code), failure.Reason)
	} else if position != failing {
		c.Close()
	}
}

// readFailed explains an error from the library's reader, and answers a violation of its protocol.
func (c *Conn) readFailed(err error) error {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		c.reached(stalled)
		return err
	}
	c.reached(betweenMessages)
	if closed, ok := errors.AsType[ws.CloseError](err); ok {
		return &CloseError{int(closed.Code), closed.Reason}
	}
	if !c.socketFailed.Load() && !errors.Is(err, net.ErrClosed) && !errors.Is(err, io.EOF) {
		c.CloseWith(int(ws.StatusProtocolError), "malformed WebSocket frame")
	}
	return socket.Lost(c.Explain(err))
}
