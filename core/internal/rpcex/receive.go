package rpcex

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// callerKey is where a request's meta has what the peer says of itself.
const callerKey = "rpcex_caller"

// A payload has the fields of every kind of frame. Those that are missing are nil.
type payload struct {
	msgID, route, value, meta, caller, timeout, reason, detail, event, scope, entries etf.Term
}

// keysOf returns the keys that differ between kinds of frame. In any other kind they are unknown.
func keysOf(kind string) (value, reason, detail string) {
	switch kind {
	case "reply":
		return "result", "reason", "detail"
	case "stream", "stream_error":
		return "chunk", "code", "error"
	case "notify":
		return "data", "reason", "detail"
	default:
		return "args", "reason", "detail"
	}
}

func readPayload(kind string, fields etf.Term) (p payload) {
	valueKey, reasonKey, detailKey := keysOf(kind)
	for name, value := range fields.Fields() {
		switch string(name) {
		case "msg_id":
			p.msgID = value
		case "route":
			p.route = value
		case valueKey:
			p.value = value
		case "meta":
			p.meta = value
		case "caller":
			p.caller = value
		case "timeout_ms":
			p.timeout = value
		case reasonKey:
			p.reason = value
		case detailKey:
			p.detail = value
		case "event":
			p.event = value
		case "scope":
			p.scope = value
		case "entries":
			p.entries = value
		}
	}
	return p
}

// Receive implements [engine.Dialect].
func (c *Conn) Receive(from *wire.Reader, to *engine.Inbound) error {
	c.inbound = to
	close(c.receiving)
	if c.typeOf == nil { // Frames that came behind the greeting may still be buffered.
		return errors.New("the handshake failed")
	}
	reserved := 0
	reserve := func(n int) bool {
		granted := from.Budget.Reserve(n)
		if granted {
			reserved += n
		}
		return granted
	}
	for {
		body, _, err := from.NextMessage()
		if errors.Is(err, wire.ErrNoRoom) {
			return c.hangUp("rejected", engine.NoRoom().Message)
		}
		if err != nil {
			return err
		}
		term, err := etf.Parse(body, from.MaxFrame, reserve)
		if err == nil {
			err = c.receive(term)
		}
		if reserved > 0 {
			from.Budget.Release(reserved)
			reserved = 0
		}
		if errors.Is(err, transport.ErrClosedByPeer) {
			return err
		}
		if err != nil {
			return c.hangUp("invalid_frame", err.Error())
		}
	}
}

// receive returns an error for a frame that can be neither used nor answered.
func (c *Conn) receive(frame etf.Term) error {
	parts := firstParts(frame)
	kind := parts[0].Text()
	if string(kind) == "close" {
		return fmt.Errorf("%w: %.100q", transport.ErrClosedByPeer, closeReason(frame))
	}
	if _, versioned := parts[1].Int(); !parts[0].IsAtom() || !versioned || !parts[2].IsMap() {
		return errors.New("a frame is {type, version, payload}")
	}
	p := readPayload(string(kind), parts[2])
	hasID := !p.msgID.IsNil() && len(p.msgID) <= maxID
	switch string(kind) {
	case "call", "discover", "reply", "stream", "stream_end", "stream_error", "discover_reply":
		switch {
		case !hasID:
			return fmt.Errorf("a %s needs a msg_id of up to %d bytes", kind, maxID)
		case string(kind) == "call":
			c.receiveCall(&p)
		case string(kind) == "discover":
			c.receiveDiscover(&p)
		default:
			c.receiveAnswer(string(kind), &p)
		}
	case "cast":
		if p.route.IsNil() || p.route.Text() == nil {
			return errors.New("a cast needs a route")
		}
		m := wire.Message{Kind: wire.Requested, Cast: true}
		c.deliver(&m, c.readRequest(&m, &p))
	case "notify":
		c.receiveNotify(&p, parts[2])
	case "error":
		if hasID { // The library reports a failed cast with none.
			c.receiveAnswer(string(kind), &p)
		}
	}
	return nil
}

func (c *Conn) deliver(m *wire.Message, refusal *fault.Error) {
	const envelope = 64
	if refusal != nil {
		c.inbound.Reject(m, refusal)
	} else {
		c.inbound.Deliver(m, envelope+cap(m.Value)+cap(m.Meta))
	}
}

func (c *Conn) receiveCall(p *payload) {
	m := wire.Message{Kind: wire.Requested}
	refusal := c.readRequest(&m, p)
	m.ID, m.Once = requestID(replyAnswer, p.msgID), c.typeOf(m.Operation) != registry.Subscription
	if !m.Once {
		if id := requestID(streamAnswer, p.msgID); c.openStream(id) {
			m.ID = id
		} else {
			refusal = fault.New(invalidFrame, "the msg_id is already in flight")
		}
	}
	c.deliver(&m, refusal)
}

func (c *Conn) readRequest(m *wire.Message, p *payload) *fault.Error {
	if p.route.IsNil() || p.route.Text() == nil {
		return fault.New(invalidFrame, "a call needs a route")
	}
	m.Operation = strings.TrimPrefix(string(p.route.Text()), "/")
	switch milliseconds, isNumber := p.timeout.Int(); {
	case p.timeout.IsNil():
	case string(p.timeout.Text()) == "infinity":
		m.Timeout = wire.MaxTimeout
	case !isNumber || milliseconds < 0:
		return fault.New(invalidFrame, "timeout_ms is not a number of milliseconds")
	default:
		m.Timeout = cmp.Or(time.Duration(min(milliseconds, wire.MaxTimeout.Milliseconds()))*time.Millisecond, -1)
	}
	var err error
	if m.Value, err = c.translate(p.value); err != nil {
		return untranslatable("args", err)
	}
	if m.Meta, err = c.readMeta(p); err != nil {
		return untranslatable("meta or caller", err)
	}
	return nil
}

func (c *Conn) translate(value etf.Term) ([]byte, error) {
	return c.payloads.AppendJSON(make([]byte, 0, len(value)+8), value)
}

func (c *Conn) readMeta(p *payload) (meta []byte, err error) {
	meta = make([]byte, 0, len(p.meta)+len(p.caller)+32)
	if !p.meta.IsMap() {
		meta = append(meta, "{}"...)
	} else if meta, err = c.remarks.AppendJSON(meta, p.meta); err != nil {
		return nil, err
	}
	if p.caller.IsNil() || p.meta.Field(callerKey) != nil { // A relay has passed on the first caller.
		return meta, nil
	}
	if meta = meta[:len(meta)-1]; len(meta) > 1 {
		meta = append(meta, ',')
	}
	meta, err = c.remarks.AppendJSON(append(meta, `"`+callerKey+`":`...), p.caller)
	return append(meta, '}'), err
}

func (c *Conn) receiveAnswer(kind string, p *payload) {
	m := wire.Message{Kind: wire.Responded, ID: string(p.msgID.Text())}
	if answerKindOf(m.ID) != 0 {
		return // It could only be taken for a request of the peer's own.
	}
	c.backlog.receiveAnswer(m.ID)
	var err error
	switch kind {
	case "reply", "stream":
		m.Value, err = c.translate(p.value)
	case "discover_reply":
		c.readNodeMeta(p.meta)
		m.Value = c.receiveRoutes(p.entries)
	case "stream_end":
		m.Kind = wire.Completed
	default:
		if m.ID == discoveryID { // Calls need not wait for what will not come.
			c.receiveRoutes(nil)
		}
		m.Kind, m.Err = wire.Failed, c.readFailure(p.reason, p.detail, p.meta)
	}
	if err != nil {
		c.deliver(&m, badOutput("the result", err))
		return
	}
	if c.deliver(&m, nil); kind == "reply" || kind == "discover_reply" { // A subscriber has all that there is.
		c.deliver(&wire.Message{Kind: wire.Completed, ID: m.ID}, nil)
	}
}
