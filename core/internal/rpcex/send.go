package rpcex

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// Write takes the engine's frames, of which the last may be unfinished.
func (c *Conn) Write(p []byte) (int, error) {
	<-c.receiving
	rest := p
	if c.unfinished != nil {
		c.unfinished = append(c.unfinished, p...)
		rest, c.unfinished = c.unfinished, nil
	}
	return len(p), c.Together(func() error {
		for len(rest) > 0 {
			end := wire.PrefixLen + int(binary.BigEndian.Uint32(rest))
			if end > len(rest) {
				if c.unfinished = rest; cap(rest) < end || len(rest) <= len(p) { // It is still the engine's memory.
					c.unfinished = append(make([]byte, 0, end), rest...)
				}
				return nil
			}
			var m wire.Message
			if err := c.decoder.Decode(&m, rest[wire.PrefixLen:end]); err != nil {
				return err
			}
			if err := c.sendMessage(&m); err != nil {
				return err
			}
			rest = rest[end:]
		}
		return nil
	})
}

func (c *Conn) sendMessage(m *wire.Message) error {
	var frame []byte
	switch kind := answerKindOf(m.ID); {
	case m.Kind == wire.Requested:
		frame = c.request(m)
	case kind == 0: // An abort of our call, which the protocol has no word for.
	case kind == streamAnswer:
		frame = c.streamEvent(m)
	default:
		frame = c.reply(m, kind)
	}
	if frame == nil {
		return nil
	}
	if cap(frame) <= 4<<10 {
		c.scratch = frame[:0]
	}
	err := c.send(frame)
	if c.runsInline(m) {
		c.backlog.add(m.ID, m.Timeout)
	}
	return err
}

// checkSize is needed because a term can be larger than its JSON, and a peer
// with our limit would end the connection for it.
func (c *Conn) checkSize(frame []byte) error {
	if len(frame) > c.limits.MaxFrameBytes {
		return etf.ErrTooLarge
	}
	return nil
}

// request returns nil for one that it has answered itself.
func (c *Conn) request(m *wire.Message) []byte {
	frame, refusal := c.appendRequest(c.scratch, m)
	if err := c.checkSize(frame); err != nil {
		refusal = untranslatable("the request", err)
	}
	switch {
	case refusal == nil:
		return frame
	case m.Cast:
		c.log.Warn("cast not sent", "operation", fault.Excerpt(m.Operation), "cause", refusal)
	default:
		c.inbound.Deliver(&wire.Message{Kind: wire.Failed, ID: m.ID, Err: refusal}, 0)
	}
	return nil
}

func (c *Conn) appendRequest(dst []byte, m *wire.Message) ([]byte, *fault.Error) {
	kind, capability, fields := "call", "calls", 6
	switch {
	case m.Token != "":
		return nil, fault.New(fault.InvalidInput, "RpcEx has no token for one request; give it when connecting")
	case m.Cast && m.Operation == NotifyOperation:
		return c.appendNotify(dst, m)
	case m.Cast:
		kind, capability, fields = "cast", "casts", 4
	case m.Operation == registry.ListOperation, m.Operation == registry.SchemaOperation:
		capability = "discover"
	}
	switch {
	case !slices.Contains(c.capabilities, capability):
		return nil, fault.New(fault.DirectionNotSupported, "the peer lacks the capability %s", capability)
	case capability != "discover":
	case m.Operation == registry.ListOperation:
		return appendDiscover(dst, m.ID), nil
	default:
		return nil, c.describe(m)
	}

	dst = envelope(dst, kind, fields)
	if !m.Cast {
		dst = key(etf.AppendBinary(key(dst, "msg_id"), m.ID), "timeout_ms")
		if m.Timeout > 0 {
			dst = etf.AppendInt(dst, m.Timeout.Milliseconds())
		} else {
			dst = etf.AppendAtom(dst, "nil")
		}
	}
	dst = append(c.appendRoute(key(dst, "route"), m.Operation), c.caller...)
	dst, err := c.payloads.AppendTerm(key(dst, "args"), m.Value)
	if err != nil {
		return nil, untranslatable("the input", err)
	}
	return c.appendMeta(dst, m)
}

func (c *Conn) appendMeta(dst []byte, m *wire.Message) ([]byte, *fault.Error) {
	if dst = key(dst, "meta"); m.Meta == nil {
		return etf.AppendMap(dst, 0), nil
	}
	dst, err := c.remarks.AppendTerm(dst, m.Meta)
	if err != nil {
		return nil, untranslatable("meta", err)
	}
	return dst, nil
}

func (c *Conn) reply(m *wire.Message, kind answerKind) (frame []byte) {
	var err error
	switch {
	case m.Kind != wire.Responded:
		return c.appendFailure(c.scratch, m.ID, failureOf(m))
	case kind == replyAnswer:
		frame, err = c.payloads.AppendTerm(key(answer(c.scratch, "reply", m.ID, 2), "result"), m.Value)
		frame = etf.AppendMap(key(frame, "meta"), 0)
	default:
		frame = c.appendRoutes(c.scratch, m, kind)
	}
	if err = cmp.Or(err, c.checkSize(frame)); err != nil {
		return c.appendFailure(c.scratch, m.ID, badOutput("the output", err))
	}
	return frame
}

func failureOf(m *wire.Message) *fault.Error {
	switch {
	case m.Err != nil:
		return m.Err
	case m.Kind == wire.Aborted:
		return fault.New(fault.Aborted, "aborted by the handler")
	default:
		return fault.New(fault.Internal, "the operation ended without a result")
	}
}

func (c *Conn) streamEvent(m *wire.Message) []byte {
	sequence, open := c.advanceStream(m.ID, m.Kind != wire.Responded)
	switch {
	case !open:
		return nil
	case m.Kind == wire.Completed:
		return etf.AppendMap(key(answer(c.scratch, "stream_end", m.ID, 1), "meta"), 0)
	case m.Kind != wire.Responded:
		return c.appendFailure(c.scratch, m.ID, failureOf(m))
	}
	frame, err := c.payloads.AppendTerm(key(answer(c.scratch, "stream", m.ID, 2), "chunk"), m.Value)
	frame = etf.AppendInt(c.specifiedAtom(etf.AppendMap(key(frame, "meta"), 1), "sequence"), sequence)
	if err = cmp.Or(err, c.checkSize(frame)); err == nil {
		return frame
	}
	c.advanceStream(m.ID, true)
	c.inbound.Deliver(&wire.Message{Kind: wire.Aborted, ID: m.ID}, 0)
	return c.appendFailure(c.scratch, m.ID, badOutput("an item", err))
}

// openStream reports false if the ID is in use.
func (c *Conn) openStream(id string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, taken := c.streams[id]
	if !taken {
		c.streams[id] = 0
	}
	return !taken
}

// advanceStream returns the sequence number of a stream's next frame, unless it has had its last.
func (c *Conn) advanceStream(id string, last bool) (sequence int64, open bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if sequence, open = c.streams[id]; open && !last {
		c.streams[id]++
	} else {
		delete(c.streams, id)
	}
	return sequence + 1, open
}
