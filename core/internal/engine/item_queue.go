package engine

import (
	"encoding/binary"

	"github.com/alknet-go/alknet/core/internal/wire"
)

// An itemQueue packs small items into blocks. A window holds thousands of them,
// and the collector would otherwise have to trace and free each.
type itemQueue struct {
	blocks [][]byte // for each item its size, its length and its value; length 0 if it is in large
	next   int      // where the unread part of the first begins
	large  [][]byte
}

const itemHeader = 8

func (q *itemQueue) empty() bool { return len(q.blocks) == 0 }

// push takes whole chunks only if roomy, since one may hold a single item.
//
//nolint:gosec // A frame's prefix bounds both numbers.
func (q *itemQueue) push(next item, roomy bool) {
	if !wire.IsBorrowed(next.value) {
		q.large, next.value = append(q.large, next.value), nil
	}
	size, last := itemHeader+len(next.value), len(q.blocks)-1
	if last < 0 || cap(q.blocks[last])-len(q.blocks[last]) < size {
		q.blocks, last = append(q.blocks, q.newBlock(size, roomy)), last+1
	}
	block := binary.NativeEndian.AppendUint32(q.blocks[last], uint32(next.size))
	block = binary.NativeEndian.AppendUint32(block, uint32(len(next.value)))
	q.blocks[last] = append(block, next.value...)
}

func (q *itemQueue) newBlock(size int, roomy bool) []byte {
	switch {
	case roomy && size <= chunkSize:
		return takeChunk()
	case q.empty():
		return make([]byte, 0, size)
	default:
		return make([]byte, 0, max(size, exchangeCost))
	}
}

// pop puts the value in buffer, if it fits.
func (q *itemQueue) pop(buffer []byte) item {
	block := q.blocks[0]
	unread := block[q.next:]
	size, length := int(binary.NativeEndian.Uint32(unread)), int(binary.NativeEndian.Uint32(unread[4:]))
	buffer = append(buffer[:0], unread[itemHeader:itemHeader+length]...)
	if length == 0 {
		buffer = shift(&q.large)
	}
	if q.next += itemHeader + length; q.next == len(block) {
		q.next = 0
		recycleChunk(shift(&q.blocks))
	}
	return item{buffer, size}
}

// shift removes the first. A queue that seldom has two keeps its room.
func shift(queue *[][]byte) []byte {
	first := (*queue)[0]
	if (*queue)[0] = nil; len(*queue) == 1 {
		*queue = (*queue)[:0]
	} else {
		*queue = (*queue)[1:]
	}
	return first
}
