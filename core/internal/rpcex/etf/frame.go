package etf

import (
	"bytes"
	"compress/zlib"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
)

// Parse returns the term in a frame, as term_to_binary writes one. A compressed
// term may inflate to limit bytes, and reserve is asked before each step of that.
func Parse(frame []byte, limit int, reserve func(bytes int) bool) (Term, error) {
	if len(frame) < 2 || frame[0] != tagVersion {
		return nil, errors.New("not the external term format")
	}
	body := frame[1:]
	if body[0] == tagCompressed {
		var err error
		if body, err = inflate(body[1:], limit, reserve); err != nil {
			return nil, fmt.Errorf("a compressed term: %w", err)
		}
	}
	term, rest, err := split(body)
	if len(rest) > 0 {
		return nil, errors.New("bytes follow the term")
	}
	return term, err
}

var inflaters sync.Pool

// inflate takes memory as bytes come out, and not on the word of the declared size.
func inflate(b []byte, limit int, reserve func(int) bool) ([]byte, error) {
	if len(b) < 4 {
		return nil, errTruncated
	}
	declared := int64(binary.BigEndian.Uint32(b))
	if declared > int64(limit) {
		return nil, fmt.Errorf("its %d bytes are above the limit of %d", declared, limit)
	}
	source := bytes.NewReader(b[4:])
	defer source.Reset(nil) // The pool must not keep the frame alive.
	var err error
	inflater, _ := inflaters.Get().(io.Reader)
	if reusable, ok := inflater.(zlib.Resetter); ok {
		err = reusable.Reset(source, nil)
	} else if inflater, err = zlib.NewReader(source); err != nil {
		return nil, err
	}
	defer inflaters.Put(inflater)

	var out []byte
	for err == nil && int64(len(out)) <= declared {
		if len(out) == cap(out) {
			room := min(max(4*len(out), 4<<10), int(declared)+1)
			if !reserve(room - len(out)) {
				return nil, errors.New("no room for it in the memory budget")
			}
			out = append(make([]byte, 0, room), out...)
		}
		var n int
		n, err = inflater.Read(out[len(out):cap(out)])
		out = out[:len(out)+n]
	}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, fmt.Errorf("%v", err) //nolint:errorlint // Its unexpected end is not the stream's.
	case int64(len(out)) != declared:
		return nil, errors.New("its size is not the declared one")
	case source.Len() > 0:
		return nil, errors.New("bytes follow it")
	}
	return out, nil
}

// Begin starts a frame, to which one term is then appended.
func Begin(dst []byte) []byte { return append(dst, tagVersion) }

var deflaters = sync.Pool{New: func() any {
	deflater, _ := zlib.NewWriterLevel(nil, zlib.BestSpeed) // The level is valid.
	return deflater
}}

// Compress returns a frame in its compressed form, if that is worth it.
func Compress(frame []byte) []byte {
	const smallest = 512
	if len(frame) < smallest {
		return frame
	}
	size := uint32(len(frame) - 1) //nolint:gosec // The frame limit is far lower.
	out := bytes.NewBuffer(binary.BigEndian.AppendUint32([]byte{tagVersion, tagCompressed}, size))
	deflater, _ := deflaters.Get().(*zlib.Writer)
	defer deflaters.Put(deflater)
	deflater.Reset(out)
	_, _ = deflater.Write(frame[1:]) // A bytes.Buffer takes anything.
	_ = deflater.Close()
	if out.Len() >= len(frame) {
		return frame
	}
	frame, *out = out.Bytes(), bytes.Buffer{} // The pool must not keep it alive.
	return frame
}
