package core_test

import (
	"context"
	"io"
	"math/rand/v2"
	"net"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// faults are what a relay does to each datagram, or each read of a stream, by a seeded chance.
type faults struct {
	loss, duplication float64
	// Each is late by delay and up to jitter, which reorders datagrams.
	delay, jitter time.Duration
	// A larger datagram is dropped. A stream is split into parts of up to this size.
	largest int
}

func (f faults) lateness(dice *rand.Rand) time.Duration {
	return f.delay + time.Duration(dice.Float64()*float64(f.jitter))
}

// A relay stands between a client and a server on loopback.
type relay struct {
	url string
	// cut stops everything, both ways, without a word to either side.
	cut atomic.Bool
	// rebind makes the client's next datagram come from another port.
	rebind atomic.Bool
	// What has passed a stream relay.
	forth, back logBuffer
	// How often each fault has really happened. stopped counts what met a cut.
	dropped, duplicated, reordered, delayed, split, stopped atomic.Int64
}

// inflicted requires that each of the faults has happened, since a test proves nothing otherwise.
func (r *relay) inflicted(t *testing.T, f faults) {
	t.Helper()
	datagrams := strings.HasPrefix(r.url, "quic")
	for fault, missing := range map[string]bool{
		"dropped":    f.loss > 0 && r.dropped.Load() == 0,
		"duplicated": f.duplication > 0 && r.duplicated.Load() == 0,
		"reordered":  datagrams && f.jitter > 0 && r.reordered.Load() == 0,
		"delayed":    f.delay > 0 && r.delayed.Load() == 0,
		"split":      !datagrams && f.largest > 0 && r.split.Load() == 0,
	} {
		if missing {
			t.Errorf("the relay %s nothing", fault)
		}
	}
}

func newRelay(t *testing.T, serverURL string) *relay {
	t.Helper()
	return newFaultyRelay(t, serverURL, faults{})
}

func newFaultyRelay(t *testing.T, serverURL string, f faults) *relay {
	t.Helper()
	if strings.HasPrefix(serverURL, "quic") {
		return newDatagramRelay(t, serverURL, f)
	}
	return newFaultyStreamRelay(t, serverURL, f)
}

func newDatagramRelay(t *testing.T, serverURL string, f faults) *relay {
	t.Helper()
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	bind := func() *net.UDPConn {
		socket := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
		_ = socket.SetReadBuffer(4 << 20)
		context.AfterFunc(t.Context(), func() { _ = socket.Close() })
		return socket
	}
	host, front := must(url.Parse(serverURL)).Host, bind()
	server := must(net.ResolveUDPAddr("udp", host))
	r := &relay{url: strings.Replace(serverURL, host, front.LocalAddr().String(), 1)}

	carry := func(from *net.UDPConn, route func(sender *net.UDPAddr) (*net.UDPConn, *net.UDPAddr)) {
		dice := rand.New(rand.NewPCG(1, 2))
		var sending sync.Mutex
		newest := 0 // of the datagrams that have been sent
		for number := 0; ; number++ {
			datagram := make([]byte, 1500)
			size, sender, err := from.ReadFromUDP(datagram)
			if err != nil {
				return
			}
			if r.cut.Load() {
				r.stopped.Add(1)
				continue
			}
			if dice.Float64() < f.loss || f.largest > 0 && size > f.largest {
				r.dropped.Add(1)
				continue
			}
			via, to := route(sender)
			send := func() {
				sending.Lock()
				defer sending.Unlock()
				if newest = max(newest, number); number < newest {
					r.reordered.Add(1)
				}
				_, _ = via.WriteToUDP(datagram[:size], to)
			}
			if dice.Float64() < f.duplication {
				r.duplicated.Add(1)
				send()
			}
			if late := f.lateness(dice); late > 0 {
				r.delayed.Add(1)
				time.AfterFunc(late, send)
			} else {
				send()
			}
		}
	}
	backs := map[int]*net.UDPConn{} // by the client's port
	running.Go(func() {
		carry(front, func(client *net.UDPAddr) (*net.UDPConn, *net.UDPAddr) {
			if backs[client.Port] == nil || r.rebind.Swap(false) {
				if old := backs[client.Port]; old != nil {
					_ = old.Close()
				}
				back := bind()
				backs[client.Port] = back
				running.Go(func() { carry(back, func(*net.UDPAddr) (*net.UDPConn, *net.UDPAddr) { return front, client }) })
			}
			return backs[client.Port], server
		})
	})
	return r
}

func newStreamRelay(t *testing.T, serverURL string) *relay {
	t.Helper()
	return newFaultyStreamRelay(t, serverURL, faults{})
}

func newFaultyStreamRelay(t *testing.T, serverURL string, f faults) *relay {
	t.Helper()
	parsed := must(url.Parse(serverURL))
	network, address, own := "tcp", parsed.Host, "127.0.0.1:0"
	if parsed.Scheme == "unix" {
		network, address, own = "unix", parsed.Path, parsed.Path+".relay"
	}
	front := must(net.Listen(network, own))
	r := &relay{url: strings.Replace(serverURL, address, front.Addr().String(), 1)}
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	context.AfterFunc(t.Context(), func() { _ = front.Close() })

	carry := func(from, to net.Conn, record io.Writer) {
		defer func() { _ = to.Close() }()
		defer context.AfterFunc(t.Context(), func() { _ = from.Close() })()
		dice := rand.New(rand.NewPCG(1, 2))
		for buffer := make([]byte, 32<<10); ; {
			n, err := from.Read(buffer)
			if late := f.lateness(dice); late > 0 {
				r.delayed.Add(1)
				time.Sleep(late)
			}
			if r.cut.Load() {
				r.stopped.Add(1)
			}
			for r.cut.Load() && t.Context().Err() == nil {
				time.Sleep(time.Millisecond)
			}
			if failed := r.writeSplit(io.MultiWriter(record, to), buffer[:n], f.largest, dice); err != nil || failed != nil {
				return
			}
		}
	}
	running.Go(func() {
		for client, err := front.Accept(); err == nil; client, err = front.Accept() {
			server, err := net.Dial(network, address)
			if err != nil {
				_ = client.Close()
				continue
			}
			running.Go(func() { carry(client, server, &r.forth) })
			running.Go(func() { carry(server, client, &r.back) })
		}
	})
	return r
}

func (r *relay) writeSplit(to io.Writer, data []byte, largest int, dice *rand.Rand) error {
	for len(data) > 0 {
		size := len(data)
		if largest > 0 {
			size = min(size, 1+dice.IntN(largest))
		}
		if size < len(data) {
			r.split.Add(1)
		}
		if _, err := to.Write(data[:size]); err != nil {
			return err
		}
		data = data[size:]
	}
	return nil
}
