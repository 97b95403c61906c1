package quic

import (
	"bytes"
	"log"
	"net"
	"os"
	"testing"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestSmallBuffersPrintNothing(t *testing.T) {
	var printed bytes.Buffer
	log.SetOutput(&printed)
	defer log.SetOutput(os.Stderr)
	const small = 32 << 10
	s, err := openSocket("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}, small)
	check(t, err)
	defer s.close()
	_, err = s.WriteTo([]byte{0}, s.udp.LocalAddr()) // The first use sets quic-go up.
	check(t, err)

	// Where quic-go could measure the buffer, it would either warn or raise it.
	raw, err := s.udp.SyscallConn()
	check(t, err)
	var size int
	check(t, raw.Control(func(fd uintptr) { size, err = unix.GetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUF) }))
	if err != nil || size != 2*small || printed.Len() > 0 {
		t.Fatalf("a buffer of %d, %v; printed %q", size, err, &printed)
	}
}

func TestDatagramsKeepTheirBoundsAndAddress(t *testing.T) {
	v4, v6 := net.IPv4(127, 0, 0, 1), net.IPv6loopback
	for name, ips := range map[string][2]net.IP{"IPv4": {v4, v4}, "IPv6": {v6, v6}, "both families": {net.IPv6unspecified, v4}} {
		t.Run(name, func(t *testing.T) {
			open := func(ip net.IP) *udpConn {
				udp, err := net.ListenUDP("udp", &net.UDPAddr{IP: ip})
				check(t, err)
				t.Cleanup(func() { _ = udp.Close() })
				check(t, udp.SetDeadline(time.Now().Add(30*time.Second)))
				conn, err := newUDPConn(udp)
				check(t, err)
				return conn
			}
			expect := func(c *udpConn, want string) *net.UDPAddr {
				m := []ipv4.Message{{Buffers: [][]byte{make([]byte, 100)}, OOB: make([]byte, 128)}}
				_, err := c.ReadBatch(m, 0)
				if got := string(m[0].Buffers[0][:m[0].N]); err != nil || got != want {
					t.Fatalf("got %q, %v; want %q", got, err, want)
				}
				return m[0].Addr.(*net.UDPAddr)
			}
			send := func(c *udpConn, text string, to *net.UDPAddr) {
				_, _, err := c.WriteMsgUDP([]byte(text), nil, to)
				check(t, err)
			}

			server, client := open(ips[0]), open(ips[1])
			check(t, client.raw.Control(func(fd uintptr) { check(t, unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, 4)) }))
			to := &net.UDPAddr{IP: ips[1], Port: server.LocalAddr().(*net.UDPAddr).Port}
			send(client, "", to)
			send(client, "aaaabbbbcc", to)
			for _, want := range []string{"", "aaaa", "bbbb"} {
				expect(server, want)
			}
			send(server, "back", expect(server, "cc"))
			expect(client, "back")
		})
	}
}
