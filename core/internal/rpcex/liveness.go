package rpcex

import (
	"encoding/binary"
	"sync"
	"time"

	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
	"github.com/alknet-go/alknet/core/internal/transport/websocket"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// busyIdleTimeouts is how many idle timeouts a handler may keep the library
// silent for, if that is more than the request's timeout, which does not stop it.
const busyIdleTimeouts = 10

func (c *Conn) keepAlive() {
	if !c.library { // The library ignores heartbeats, and lacks their atoms.
		frame := etf.AppendInt(key(envelope(nil, "heartbeat", 2), "ts"), time.Now().UnixMilli())
		_ = c.send(etf.AppendMap(key(frame, "meta"), 0)) // The link notices if nothing comes.
	}
	c.backlog.ping()
}

// runsInline reports whether the peer handles m in the process that answers
// pings. The library's client does so with every handler, and its server with casts.
func (c *Conn) runsInline(m *wire.Message) bool {
	return m.Kind == wire.Requested && (m.Cast || !c.dialed) && c.isLibrary() &&
		m.Operation != registry.ListOperation && m.Operation != NotifyOperation
}

// A backlog is the requests that may be keeping the peer from answering pings.
// The peer takes frames in order, so it is through them once it answers the
// last, or a ping that followed it. Until then its silence is not held against it.
type backlog struct {
	socket *websocket.Conn
	idle   time.Duration

	mu      sync.Mutex // guards the rest
	sent    uint64     // how many there have ever been, which each ping carries
	lastID  string
	allowed time.Duration // zero if the peer is through them
}

// add must follow the request's write, so that no ping counts it and overtakes it.
func (b *backlog) add(id string, timeout time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.sent++
	b.lastID = id
	b.allow(max(b.allowed, busyIdleTimeouts*b.idle, timeout+b.idle))
}

func (b *backlog) ping() {
	b.mu.Lock()
	sent := b.sent
	b.mu.Unlock()
	b.socket.PingWith(binary.BigEndian.AppendUint64(nil, sent))
}

func (b *backlog) receivePong(payload []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(payload) == 8 && binary.BigEndian.Uint64(payload) == b.sent {
		b.allow(0)
	}
}

func (b *backlog) receiveAnswer(id string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if id != "" && id == b.lastID {
		b.allow(0)
	}
}

func (b *backlog) allow(silence time.Duration) {
	if silence != b.allowed {
		b.allowed = silence
		b.socket.AllowSilence(silence)
	}
}
