package wire

import (
	"encoding/binary"
	"strconv"
	"time"

	"github.com/goccy/go-json/jsontext"
)

// PrefixLen is the size of a frame's length prefix.
const PrefixLen = 4

const envelopeEnd = "}}"

var null = []byte("null")

// A Frame is an encoded message whose value has not been copied yet, so that
// its size is known before memory is taken for it.
type Frame struct {
	head, value []byte
	tail        string // empty in a short frame
}

// Len returns the size of the frame's body, which is what its prefix states.
func (f Frame) Len() int { return len(f.head) + len(f.value) + len(f.tail) }

// Cost returns the [Cost] of the frame's body.
func (f Frame) Cost() int { return Cost(f.head) + len(f.value) + len(f.tail) }

// AppendTo appends the prefix and the body to dst.
func (f Frame) AppendTo(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(f.Len())) //nolint:gosec // Senders hold Len to the frame limit.
	dst = append(dst, f.head...)
	dst = append(dst, f.value...)
	return append(dst, f.tail...)
}

// An Encoder encodes messages. It is not safe for concurrent use.
type Encoder struct {
	// Short says that the peer takes short frames.
	Short bool

	scratch []byte
	last    words
}

// Encode returns m's frame, which is valid until the next call. The JSON in m
// must have passed [CheckValue]. Keys come in the order that Decoder's short
// cut expects.
func (e *Encoder) Encode(m *Message) Frame {
	if e.Short {
		if head, ok := e.appendShortHead(e.scratch[:0], m); ok {
			return Frame{head: e.keep(head), value: orNull(m.Value)}
		}
	}
	head := e.scratch[:0]
	head = append(head, `{"type":"`...)
	head = append(head, kindNames[m.Kind]...)
	head = appendString(append(head, `","id":`...), m.ID)
	head = append(head, `,"payload":{`...)

	var value []byte
	switch m.Kind {
	case Requested:
		head, value = append(appendRequest(head, m), `,"input":`...), orNull(m.Value)
	case Responded:
		head, value = append(head, `"output":`...), orNull(m.Value)
	case Published:
		head, value = append(head, `"input":`...), orNull(m.Value)
	case Credited:
		head = strconv.AppendInt(append(head, `"credit":`...), int64(m.Credit), 10)
	case Failed:
		head = appendString(append(head, `"code":`...), string(m.Err.Code))
		head = appendString(append(head, `,"message":`...), m.Err.Message)
		head = strconv.AppendBool(append(head, `,"retryable":`...), m.Err.Retryable)
		if len(m.Err.Details) > 0 {
			head, value = append(head, `,"details":`...), m.Err.Details
		}
	case Completed, Aborted, Pinged, Unknown:
	}
	return Frame{head: e.keep(head), value: value, tail: envelopeEnd}
}

// keep reuses head's memory for the next frame, unless that is large.
func (e *Encoder) keep(head []byte) []byte {
	const largestKept = 4 << 10
	if cap(head) <= largestKept {
		e.scratch = head
	}
	return head
}

func appendRequest(dst []byte, m *Message) []byte {
	dst = append(dst, `"operationId":`...)
	// Quoting the name one byte late leaves room for the slash after the quote.
	start := len(dst)
	dst = appendString(append(dst, '"'), m.Operation)
	dst[start+1] = '/'

	if m.Timeout > 0 {
		dst = appendTimeout(append(dst, `,"timeout_ms":`...), m.Timeout)
	}
	if m.Once {
		dst = append(dst, `,"once":true`...)
	}
	if m.Publish {
		dst = append(dst, `,"publish":true`...)
	}
	if m.Cast {
		dst = append(dst, `,"cast":true`...)
	}
	if m.Credit > 0 {
		dst = strconv.AppendInt(append(dst, `,"credit":`...), int64(m.Credit), 10)
	}
	if m.Token != "" {
		dst = appendString(append(dst, `,"auth_token":`...), m.Token)
	}
	if len(m.Meta) > 0 {
		dst = append(append(dst, `,"meta":`...), m.Meta...)
	}
	return dst
}

func appendTimeout(dst []byte, timeout time.Duration) []byte {
	roundedUp := (min(timeout, MaxTimeout) + time.Millisecond - 1) / time.Millisecond
	return strconv.AppendInt(dst, int64(roundedUp), 10)
}

func appendString(dst []byte, text string) []byte {
	// The only error is bad UTF-8, which has been written as U+FFFD by then.
	dst, _ = jsontext.AppendQuote(dst, text)
	return dst
}

func orNull(value []byte) []byte {
	if len(value) == 0 {
		return null
	}
	return value
}
