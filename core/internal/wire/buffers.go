package wire

import (
	"math/bits"
	"sync"
)

// Large buffers are reused, because the runtime clears new ones and then has to
// collect them. Each pool holds those up to one power of two.
var pools [26]sync.Pool

// NewBuffer returns an empty buffer with room for size bytes, and less than twice that.
func NewBuffer(size int) []byte {
	class := bits.Len(uint(size))
	if size <= reusedBuffer || class >= len(pools) {
		return make([]byte, 0, size)
	}
	if buffer, ok := pools[class].Get().(*[]byte); ok && cap(*buffer) >= size {
		return (*buffer)[:0]
	}
	// A frame's value comes back without its head, and the next frame may be a little larger.
	return make([]byte, 0, size+size/32)
}

// Recycle gives up memory that nothing else refers to, up to its capacity.
func Recycle(buffer []byte) {
	if class := bits.Len(uint(cap(buffer))); len(buffer) > reusedBuffer && class < len(pools) {
		large := buffer // Only this one escapes.
		pools[class].Put(&large)
	}
}

// IsBorrowed reports whether part of a frame's body is small enough to be in a
// buffer that its [Reader] goes on using.
func IsBorrowed(part []byte) bool { return len(part) <= reusedBuffer }

// Keep returns part of a frame's body, or a copy if that is borrowed.
func Keep(part []byte) []byte {
	if IsBorrowed(part) {
		return append(make([]byte, 0, len(part)), part...)
	}
	return part
}
