package wire

import "bytes"

// decodeFast is a fast path for requests, responses and items laid out as [Encoder]
// writes them: it matches the envelope as fixed text and validates only the
// value. It declines whatever differs, malformed or not, and a property test
// holds what it accepts to decodeAny's result.
func (d *Decoder) decodeFast(m *Message, body []byte) bool {
	*m = Message{}
	c := cursor(body)
	switch {
	case c.skip(`{"type":"call.responded","id":"`):
		m.Kind = Responded
		if !c.text(&d.enveloped.id) || !c.skip(`,"payload":{"output":`) {
			return false
		}
	case c.skip(`{"type":"call.requested","id":"`):
		m.Kind = Requested
		if !c.text(&d.enveloped.id) || !c.skip(`,"payload":{"operationId":"/`) || !c.text(&d.enveloped.operation) {
			return false
		}
		m.Operation = d.enveloped.operation
		if c.skip(`,"timeout_ms":`) {
			milliseconds, ok := c.positive()
			if !ok {
				return false
			}
			m.Timeout = timeoutOf(float64(milliseconds))
		}
		m.Once = c.skip(`,"once":true`)
		m.Cast = c.skip(`,"cast":true`)
		if c.skip(`,"auth_token":"`) {
			if !c.text(&d.enveloped.token) {
				return false
			}
			m.Token = d.enveloped.token
		}
		if !c.skip(`,"input":`) {
			return false
		}
	case c.skip(`{"type":"call.published","id":"`):
		m.Kind = Published
		if !c.text(&d.enveloped.id) || !c.skip(`,"payload":{"input":`) {
			return false
		}
	default:
		return false
	}
	m.ID = d.enveloped.id

	value, ok := bytes.CutSuffix(c, []byte(envelopeEnd))
	if !ok || len(value) == 0 || isPadded(value) {
		return false
	}
	m.Value = value
	return CheckValue(value, d.MaxDepth) == nil
}

// A cursor is the unread rest of a body.
type cursor []byte

func (c *cursor) skip(literal string) bool {
	if len(*c) < len(literal) || string((*c)[:len(literal)]) != literal {
		return false
	}
	*c = (*c)[len(literal):]
	return true
}

// text reads the rest of a short string of unescaped ASCII into last.
func (c *cursor) text(last *string) bool {
	if n := len(*last); len(*c) > n && (*c)[n] == '"' && *last == string((*c)[:n]) {
		*c = (*c)[n+1:]
		return true
	}
	for i, b := range (*c)[:min(len(*c), longestWord)] {
		if b == '"' {
			*last, *c = string((*c)[:i]), (*c)[i+1:]
			return true
		}
		if b < ' ' || b > '~' || b == '\\' {
			break
		}
	}
	return false
}

// positive reads an integer of up to nine digits.
func (c *cursor) positive() (n int, ok bool) {
	digits := 0
	for ; digits < min(len(*c), 9) && '0' <= (*c)[digits] && (*c)[digits] <= '9'; digits++ {
		n = n*10 + int((*c)[digits]-'0')
	}
	if digits == 0 || (*c)[0] == '0' {
		return 0, false
	}
	*c = (*c)[digits:]
	return n, true
}
