package wire

import (
	"errors"
	"fmt"
	"io"
	"time"
)

// A MessageSource is a [Source] that marks the bounds of frames itself, as a
// WebSocket does. Its Read gives [io.EOF] at the end of each.
type MessageSource interface {
	// NextMessage waits for one to begin. A text message is a frame's body, and a binary one a piece's.
	NextMessage() (binary bool, err error)
}

// NextMessage is [Reader.Next] for a [MessageSource], without putting pieces together.
func (r *Reader) NextMessage() (body []byte, binary bool, err error) {
	source, _ := r.Source.(MessageSource)
	r.setDeadline(r.joined.midFrame())
	if binary, err = source.NextMessage(); err != nil {
		return nil, false, err
	}
	if r.buf == nil {
		r.buf = make([]byte, firstBuffer)
	}

	size, refused := 0, false
	for r.end = 0; err == nil; {
		if r.end == len(r.buf) && !refused {
			// One byte more than the limit shows whether the message goes on.
			refused = !r.grow(min(2*len(r.buf), r.MaxFrame+1))
		}
		if refused {
			r.end = firstBuffer / 2
		}
		r.setDeadline(true)
		var n int
		n, err = r.Source.Read(r.buf[r.end:])
		if r.end, size = r.end+n, size+n; size > r.MaxFrame {
			return nil, false, fmt.Errorf("%w: above the limit of %d bytes", ErrLength, r.MaxFrame)
		}
	}
	body, r.end = r.buf[:r.end], 0
	r.dropLargeBuffer()
	switch {
	case !errors.Is(err, io.EOF):
		return nil, false, err
	case size == 0:
		return nil, false, fmt.Errorf("%w: an empty message", ErrLength)
	case refused:
		return body[:firstBuffer/2], binary, ErrNoRoom
	default:
		return body, binary, nil
	}
}

// setDeadline bounds the next read if that is in the middle of a frame.
func (r *Reader) setDeadline(midFrame bool) {
	if !midFrame && !r.timed {
		return
	}
	var deadline time.Time
	if r.timed = midFrame; midFrame {
		deadline = time.Now().Add(r.StallTimeout)
	}
	_ = r.Source.SetReadDeadline(deadline) // If the stream is broken, Read says how.
}
