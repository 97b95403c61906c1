package engine

import (
	"encoding/binary"

	"github.com/alknet-go/alknet/core/internal/wire"
)

// An itemQueue packs small items into one buffer. A window holds thousands of
// them, and the collector would otherwise have to trace and free each.
type itemQueue struct {
	packed []byte // for each item its size, its length and its value; length 0 if it is in large
	next   int    // where the unread part of packed begins
	large  [][]byte
}

const itemHeader = 8

func (q *itemQueue) empty() bool { return q.next == len(q.packed) }

//nolint:gosec // A frame's prefix bounds both numbers.
func (q *itemQueue) push(r result) {
	if !wire.IsBorrowed(r.value) {
		q.large, r.value = append(q.large, r.value), nil
	}
	if full := len(q.packed)+itemHeader+len(r.value) > cap(q.packed); full && q.next >= len(q.packed)/2 {
		q.packed, q.next = append(q.packed[:0], q.packed[q.next:]...), 0
	}
	q.packed = binary.NativeEndian.AppendUint32(q.packed, uint32(r.size))
	q.packed = binary.NativeEndian.AppendUint32(q.packed, uint32(len(r.value)))
	q.packed = append(q.packed, r.value...)
}

// pop puts the value in buffer, if it fits.
func (q *itemQueue) pop(buffer []byte) result {
	unread := q.packed[q.next:]
	size, length := int(binary.NativeEndian.Uint32(unread)), int(binary.NativeEndian.Uint32(unread[4:]))
	buffer = append(buffer[:0], unread[itemHeader:itemHeader+length]...)
	if length == 0 {
		buffer, q.large[0] = q.large[0], nil
		q.large = q.large[1:]
	}
	q.next += itemHeader + length
	return result{buffer, size}
}

// rewind starts an empty queue anew, and keeps its buffer if that has at most keep bytes.
func (q *itemQueue) rewind(keep int) {
	switch {
	case !q.empty():
	case cap(q.packed) > keep:
		*q = itemQueue{}
	default:
		q.packed, q.next = q.packed[:0], 0
	}
}
