package transport

import (
	"runtime"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// longestPause is how long a reader polls after a reply, for the next call to be made.
	longestPause = 100 * time.Microsecond
	// longestSpin is how long it then polls for that call's reply.
	longestSpin = 300 * time.Microsecond
	// spinTurn is how long it keeps other goroutines from its processor.
	spinTurn = 60 * time.Microsecond
)

// However many connections a process has, only one spins at a time.
var someoneSpins atomic.Bool

var epoch = time.Now()

// A ReplySpin keeps a socket's reader awake while quick calls follow one another. To wake
// its thread, and the idle core under that, takes longer than a small call's work.
type ReplySpin struct {
	dueSince atomic.Int64 // after epoch; or 0 if no reply is due

	// Only the reader uses these.
	repliedAt time.Duration
	quick     bool // the last read was a reply, and a spin would have lasted until it came
}

// ExpectReply implements [ReplyExpecter].
func (s *ReplySpin) ExpectReply() { s.dueSince.Store(int64(time.Since(epoch))) }

// Read is socket.Read(try), for one goroutine at a time.
func (s *ReplySpin) Read(socket syscall.RawConn, try func(fd uintptr) bool) (err error) {
	if !s.quick || !s.spin(socket, try) {
		err = socket.Read(try)
	}
	if s.quick = s.dueSince.Load() != 0; s.quick {
		due, now := time.Duration(s.dueSince.Swap(0)), time.Since(epoch)
		s.quick, s.repliedAt = due-s.repliedAt < longestPause && now-due < longestSpin, now
	}
	return err
}

// spin reports whether it has read. It leaves a closed socket and a deadline to the read that follows.
func (s *ReplySpin) spin(socket syscall.RawConn, try func(fd uintptr) bool) (read bool) {
	if someoneSpins.Swap(true) {
		return false
	}
	defer someoneSpins.Store(false)
	runtime.Gosched() // The caller gets its reply first.
	_ = socket.Control(func(fd uintptr) {
		turn := time.Since(epoch)
		for now := turn; now < s.spinsUntil(); now = time.Since(epoch) {
			if read = try(fd); read {
				return
			}
			if now-turn >= spinTurn {
				runtime.Gosched()
				turn = now
			}
			_, _, _ = unix.RawSyscall(unix.SYS_SCHED_YIELD, 0, 0, 0) // Whoever has work for this core goes first.
		}
	})
	return read
}

func (s *ReplySpin) spinsUntil() time.Duration {
	if due := s.dueSince.Load(); due != 0 {
		return time.Duration(due) + longestSpin
	}
	return s.repliedAt + longestPause
}
