package wire

import (
	"math/bits"
	"sync"
)

// Large buffers are reused, because the runtime clears new ones and then has to
// collect them. Each pool holds those up to one power of two.
var pools [26]sync.Pool

// A frame's value comes back without its head, which has at most four words. So
// a buffer starts as a whole number of grains, and is dropped once it has lost half
// of one: it would otherwise dwindle, and keep more memory alive than it counts as.
const grain = 16 * longestWord

// NewBuffer returns an empty buffer with room for size bytes, and about twice that at most.
func NewBuffer(size int) []byte {
	fresh := (size+grain/2)/grain*grain + grain
	class := bits.Len(uint(fresh - 1))
	if size <= reusedBuffer || class >= len(pools) {
		return make([]byte, 0, size)
	}
	if buffer, ok := pools[class].Get().(*[]byte); ok && cap(*buffer) >= size {
		return (*buffer)[:0]
	}
	return make([]byte, 0, fresh)
}

// Recycle gives up memory that nothing else refers to, up to its capacity.
func Recycle(buffer []byte) {
	class, lost := bits.Len(uint(cap(buffer)-1)), -cap(buffer)&(grain-1)
	if len(buffer) > reusedBuffer && class < len(pools) && lost < grain/2 {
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
