package wire

import (
	"bytes"
	"errors"
	"strconv"
	"strings"
	"unicode/utf8"
)

// With the short-frames extension, the three commonest events may go without
// their envelope, which is often larger than their value. The body is then a
// mark that no JSON begins with, some words that each end in a space, and the value:
//
//	?id operation timeout_ms auth_token input
//	<id output
//	>id input
const (
	requestMark  = '?'
	responseMark = '<'
	itemMark     = '>'

	// shortSurcharge keeps a window from holding more items than it would in envelopes.
	shortSurcharge = 64
	longestWord    = 2 << 10
)

// words are the last of each kind, which are likely to come again.
type words struct {
	id, operation, timeout, token string
}

func isShort(body []byte) bool {
	return len(body) > 0 && (body[0] == responseMark || body[0] == requestMark || body[0] == itemMark)
}

// Cost returns what a frame's body counts as, in credit and in memory.
func Cost(body []byte) int {
	if isShort(body) {
		return len(body) + shortSurcharge
	}
	return len(body)
}

// appendShortHead reports false if m has no short form.
func (e *Encoder) appendShortHead(dst []byte, m *Message) ([]byte, bool) {
	switch {
	case !isWord(m.ID, &e.last.id) || isPadded(m.Value):
	case m.Kind == Responded:
		return appendWord(append(dst, responseMark), m.ID), true
	case m.Kind == Published:
		return appendWord(append(dst, itemMark), m.ID), true
	case m.Kind == Requested && m.Once && !m.Publish && !m.Cast && m.Credit == 0 && len(m.Meta) == 0 &&
		!strings.HasPrefix(m.Operation, "/") && isWord(m.Operation, &e.last.operation) && isWord(m.Token, &e.last.token):
		dst = appendWord(appendWord(append(dst, requestMark), m.ID), m.Operation)
		if m.Timeout > 0 {
			dst = appendTimeout(dst, m.Timeout)
		}
		return appendWord(append(dst, ' '), m.Token), true
	}
	return dst, false
}

func isPadded(value []byte) bool {
	return len(value) > 0 && (value[0] <= ' ' || value[len(value)-1] <= ' ')
}

func isWord(text string, last *string) bool {
	if text != *last {
		if len(text) > longestWord || strings.IndexByte(text, ' ') >= 0 || !utf8.ValidString(text) {
			return false
		}
		*last = text
	}
	return true
}

func appendWord(dst []byte, word string) []byte { return append(append(dst, word...), ' ') }

func (d *Decoder) decodeShort(m *Message, body []byte) error {
	*m = Message{Kind: Requested}
	switch body[0] {
	case responseMark:
		m.Kind = Responded
	case itemMark:
		m.Kind = Published
	}
	c := cursor(body[1:])
	if !c.word(&d.short.id) {
		return ErrNoID
	}
	m.ID = d.short.id

	if m.Kind == Requested {
		if !c.word(&d.short.operation) || !c.word(&d.short.timeout) || !c.word(&d.short.token) {
			return errors.New("a short request needs four words of UTF-8, of up to 2,048 bytes")
		}
		m.Once, m.Operation, m.Token = true, strings.TrimPrefix(d.short.operation, "/"), d.short.token
		if d.short.timeout != "" {
			milliseconds, err := strconv.ParseUint(d.short.timeout, 10, 64)
			if err != nil {
				return errBadTimeout
			}
			m.Timeout = timeoutOf(float64(milliseconds))
		}
	}
	if len(c) == 0 || isPadded(c) {
		return errors.New("a short frame needs a value, with no space around it")
	}
	m.Value = c
	return CheckValue(c, d.MaxDepth)
}

// word reads UTF-8 up to a space into last.
func (c *cursor) word(last *string) bool {
	n := bytes.IndexByte((*c)[:min(len(*c), longestWord+1)], ' ')
	if n < 0 {
		return false
	}
	if word := (*c)[:n]; *last != string(word) {
		if !utf8.Valid(word) {
			return false
		}
		*last = string(word)
	}
	*c = (*c)[n+1:]
	return true
}
