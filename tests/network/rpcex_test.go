//go:build linux

package network

import (
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/alknet-go/alknet/core"
)

// The rpc_ex client may be silent for as long as a call's timeout, but only while its kernel answers.
func TestABusyRpcExPeerWhoseHostDiesIsDropped(t *testing.T) {
	t.Parallel()
	isolated(t, "during a call", func(t *testing.T) {
		peers, reasons := make(chan *core.Peer, 1), make(chan *core.Error, 1)
		node := newNode(t, core.Config{
			Limits:       core.Limits{IdleTimeout: shortIdleTimeout},
			OnConnect:    func(p *core.Peer) { peers <- p },
			OnDisconnect: func(_ *core.Peer, reason *core.Error) { reasons <- reason },
		})
		_, err := node.Listen("rpcex+ws://127.0.0.1:4433")
		check(t, err)
		socket, _, err := websocket.Dial(t.Context(), "ws://127.0.0.1:4433", &websocket.DialOptions{Subprotocols: []string{"rpc_ex.etf.v1"}})
		check(t, err)
		defer func() { _ = socket.CloseNow() }()
		// {:hello, 1, %{capabilities: [:calls]}}
		const hello = "\x83h\x03w\x05helloa\x01t\x00\x00\x00\x01w\x0ccapabilitiesl\x00\x00\x00\x01w\x05callsj"
		check(t, socket.Write(t.Context(), websocket.MessageBinary, []byte(hello)))
		_, _, err = socket.Read(t.Context())
		check(t, err)
		go func() { _, _ = core.Call[any](t.Context(), <-peers, "slow", nil, core.WithTimeout(time.Hour)) }()
		_, _, err = socket.Read(t.Context())
		check(t, err)

		firewall(t, "add rule inet test arriving tcp sport 4433 drop")
		expectDropped(t, reasons)
	})
}
