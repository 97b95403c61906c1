package wire

import (
	"math/bits"
	"sync"
)

// Large buffers are reused, because the runtime clears new ones and then has to
// collect them. Each pool holds those of one power of two.
var pools [25]sync.Pool

// NewBuffer returns an empty buffer with room for size bytes, and less than twice that.
func NewBuffer(size int) []byte {
	class := bits.Len(uint(size - 1))
	if size <= reusedBuffer || class >= len(pools) {
		return make([]byte, 0, size)
	}
	if buffer, ok := pools[class].Get().(*[]byte); ok {
		return (*buffer)[:0]
	}
	return make([]byte, 0, 1<<class)
}

// Recycle gives up a buffer from [NewBuffer].
func Recycle(buffer []byte) {
	if class := bits.Len(uint(cap(buffer) - 1)); cap(buffer) > reusedBuffer && class < len(pools) && cap(buffer) == 1<<class {
		pools[class].Put(&buffer)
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
