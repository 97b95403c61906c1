package transport

import (
	"errors"
	"net"
	"os"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestASpinEndsByItselfAndIsNotRepeatedForASlowReply(t *testing.T) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	socket, _ := conn.SyscallConn()
	var (
		spin  ReplySpin
		tries int
	)
	read := func(patience time.Duration) error {
		tries = 0
		_ = conn.SetReadDeadline(time.Now().Add(patience))
		return spin.Read(socket, func(fd uintptr) bool {
			tries++
			_, err := unix.Read(int(fd), make([]byte, 1))
			return err == nil
		})
	}

	// As after a quick reply. The next is due for as long as this test may take.
	spin.quick = true
	spin.dueSince.Store(int64(time.Since(epoch) + time.Minute))
	time.AfterFunc(20*time.Millisecond, func() { _, _ = conn.WriteTo([]byte{1}, conn.LocalAddr()) })
	if err := read(-time.Second); err != nil { // Only a spin can read past a deadline.
		t.Fatalf("no spin has read the reply: %v", err)
	}

	spin.quick = true
	spin.ExpectReply()
	if err := read(50 * time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) || someoneSpins.Load() {
		t.Fatalf("a read with no reply gave %v", err)
	}

	spin.ExpectReply()
	if err := read(5 * time.Millisecond); !errors.Is(err, os.ErrDeadlineExceeded) || tries > 2 {
		t.Fatalf("after a slow reply, a read gave %v in %d tries", err, tries)
	}
}
