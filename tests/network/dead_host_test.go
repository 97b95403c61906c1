//go:build linux

package network

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/alknet-go/alknet/core"
)

const shortIdleTimeout = 2 * time.Second

// subscribePlainly has a peer that sends no heartbeats ask for endless items. It
// returns its socket, and where the server says why it was dropped.
func subscribePlainly(t *testing.T, pause time.Duration) (io.Reader, <-chan *core.Error) {
	t.Helper()
	reasons := make(chan *core.Error, 1)
	node := newNode(t, core.Config{
		Limits:       core.Limits{IdleTimeout: shortIdleTimeout},
		OnDisconnect: func(_ *core.Peer, reason *core.Error) { reasons <- reason },
	})
	check(t, core.HandleSubscription(node, core.Operation{Name: "t/items"}, func(_ context.Context, _ any, emit func(string) error) error {
		for item := strings.Repeat("x", 1000); ; time.Sleep(pause) {
			if err := emit(item); err != nil {
				return err
			}
		}
	}))
	_, err := node.Listen("tls://127.0.0.1:4433")
	check(t, err)
	conn, err := tls.Dial("tcp", "127.0.0.1:4433", &tls.Config{InsecureSkipVerify: true})
	check(t, err)
	t.Cleanup(func() { _ = conn.NetConn().Close() })
	const request = `{"type":"call.requested","id":"a","payload":{"operationId":"/t/items","input":null}}`
	_, err = conn.Write(append(binary.BigEndian.AppendUint32(nil, uint32(len(request))), request...))
	check(t, err)
	_, err = conn.Read(make([]byte, 1))
	check(t, err)
	return conn, reasons
}

func expectDropped(t *testing.T, reasons <-chan *core.Error) {
	t.Helper()
	select {
	case reason := <-reasons:
		if !strings.Contains(reason.Message, "acknowledged nothing") {
			t.Fatal(reason)
		}
	case <-time.After(patience):
		t.Fatal("the peer is still served")
	}
}

func TestAPlainPeerWhoseHostDiesIsDropped(t *testing.T) {
	t.Parallel()
	const silence = "add rule inet test arriving tcp sport 4433 drop"
	for name, pause := range map[string]time.Duration{"in a trickle": 50 * time.Millisecond, "in a flood": 0} {
		isolated(t, name, func(t *testing.T) {
			conn, reasons := subscribePlainly(t, pause)
			go func() { _, _ = io.Copy(io.Discard, conn) }()
			firewall(t, silence)
			expectDropped(t, reasons)
		})
	}
	isolated(t, "but not while it only stops reading", func(t *testing.T) {
		_, reasons := subscribePlainly(t, 0)
		select {
		case reason := <-reasons:
			t.Fatal(reason)
		case <-time.After(3 * shortIdleTimeout):
		}
		firewall(t, silence)
		expectDropped(t, reasons)
	})
}
