package websocket

import (
	"context"
	"crypto/rand"
	"net"
	"slices"
)

// Pings and pongs are written here and not by the library, which gives up the
// connection when one has waited five seconds, as it may for a slow reader.
// Whether a peer is alive is for the link to say.

const (
	opPing = 0x9
	opPong = 0xA

	finalBit  = 0x80
	maskedBit = 0x80

	maxPongs = 16
)

// sendPing spares a peer that sends heartbeats, which show as much.
func (c *Conn) sendPing() {
	if !c.HasHeartbeats() {
		_ = c.writeControl(opPing, nil) // The link notices if nothing comes.
	}
}

// PingWith sends a ping whose payload, of at most 125 bytes, comes back to OnPong.
func (c *Conn) PingWith(payload []byte) {
	_ = c.writeControl(opPing, payload) // The link notices if nothing comes.
}

func (c *Conn) receivePong(_ context.Context, payload []byte) {
	if c.OnPong != nil {
		c.OnPong(payload)
	}
}

// queuePong runs on the reader, which must not wait for a write. It tells the library not to answer.
func (c *Conn) queuePong(_ context.Context, payload []byte) bool {
	if len(c.pongs) == maxPongs {
		select {
		case <-c.pongs: // RFC 6455 requires an answer only to the latest.
		default:
		}
	}
	c.pongs <- slices.Clone(payload)
	return false
}

// writeControl sends a frame of at most 125 bytes between two messages, however long that takes.
func (c *Conn) writeControl(opcode byte, payload []byte) error {
	frame := []byte{finalBit | opcode, byte(len(payload) & 0x7f)}
	var key [4]byte
	if c.dialed {
		_, _ = rand.Read(key[:]) // It never fails.
		frame[1] |= maskedBit
		frame = append(frame, key[:]...)
	}
	for i, b := range payload {
		frame = append(frame, b^key[i%len(key)])
	}
	if err := c.takeTurn(); err != nil {
		return err
	}
	defer c.endTurn()
	_, err := c.cork.Write(frame)
	return err
}

// takeTurn waits for a whole message to end, since until then the library may hold part of a frame.
func (c *Conn) takeTurn() error {
	select {
	case c.turn <- struct{}{}:
		return nil
	case <-c.Lifetime().Done():
		return c.Explain(net.ErrClosed)
	}
}

func (c *Conn) endTurn() { <-c.turn }
