// Package rpcex is the dialect of Elixir's RpcEx: terms over a WebSocket. To the
// engine it is a plain peer with one stream, so it translates, and leaves
// correlation, deadlines, access and limits to that.
package rpcex

import (
	"fmt"
	"log/slog"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/transport/websocket"
	"github.com/alknet-go/alknet/core/internal/wire"
)

const (
	// Subprotocol is the WebSocket's.
	Subprotocol = "rpc_ex.etf.v1"
	// NotifyOperation stands for notifications. One that arrives is a cast to it,
	// and a cast to the peer's is sent as one.
	NotifyOperation = "rpcex/notify"

	version             = 1
	statusProtocolError = 1002
)

// Options are those of a URL's query.
type Options struct {
	atomKeys, atomReasons, tagged, uncompressed bool
}

// TakeOptions reads the dialect's keys from a URL's query, and returns the others.
func TakeOptions(query string) (o Options, rest string, err error) {
	values, err := url.ParseQuery(query)
	if err != nil {
		return o, "", err
	}
	for _, option := range []struct {
		key, usual, other string
		chosen            *bool
	}{
		{"keys", "binaries", "atoms", &o.atomKeys},
		{"reasons", "binaries", "atoms", &o.atomReasons},
		{"terms", "plain", "tagged", &o.tagged},
		{"compression", "enabled", "disabled", &o.uncompressed},
	} {
		value := values.Get(option.key)
		if *option.chosen = value == option.other; values.Has(option.key) && value != option.usual && !*option.chosen {
			return o, "", fmt.Errorf("%s is %q or %q", option.key, option.usual, option.other)
		}
		values.Del(option.key)
	}
	return o, values.Encode(), nil
}

// A Conn is a connection and its stream, which is an [engine.Dialect].
type Conn struct {
	*websocket.Conn
	limits engine.Limits
	log    *slog.Logger
	typeOf func(operation string) registry.Type

	// Payloads follow the options. What is said around them has no atoms of its own, and may hold anything.
	payloads, remarks etf.Mapping
	atomReasons       bool

	// The handshake sets these.
	library      bool // the peer is shaped like rpc_ex, and not like its specification
	dialed       bool
	compress     bool
	capabilities []string
	caller       []byte // the field that describes us, with its key

	receiving chan struct{} // closed once inbound is set
	inbound   *engine.Inbound

	// Only Write uses these.
	decoder    wire.Decoder
	unfinished []byte // the start of a frame
	scratch    []byte
	routesDue  time.Time // zero until they have been asked for

	routes     atomic.Pointer[map[string]route]
	routesCame chan struct{}
	isNode     chan struct{} // closed by noteNode: the peer's discovery shows it to be an alknet node
	noteNode   func()

	backlog backlog

	mu      sync.Mutex
	streams map[string]int64 // by ID, how many chunks each subscription that we serve has had
}

// New takes over a WebSocket, whose handshake is then [Conn.Greet] or [Conn.Welcome].
func New(socket *websocket.Conn, options Options, node *engine.Node) *Conn {
	const envelopeDepth = 2
	mapping := etf.Mapping{MaxDepth: node.MaxDepth - envelopeDepth, MaxBytes: node.MaxFrameBytes}
	c := &Conn{
		Conn:        socket,
		limits:      node.Limits,
		log:         node.Log,
		payloads:    mapping,
		remarks:     mapping,
		compress:    !options.uncompressed,
		decoder:     wire.Decoder{MaxDepth: node.MaxDepth},
		receiving:   make(chan struct{}),
		routesCame:  make(chan struct{}),
		isNode:      make(chan struct{}),
		atomReasons: options.atomReasons,
		backlog:     backlog{socket: socket, idle: node.IdleTimeout},
		streams:     make(map[string]int64),
	}
	c.noteNode = sync.OnceFunc(func() { close(c.isNode) })
	c.OnPong = c.backlog.receivePong
	c.payloads.AtomKeys, c.payloads.Tagged, c.remarks.Lenient = options.atomKeys, options.tagged, true
	return c
}

// OnlyStream implements [transport.Conn].
func (c *Conn) OnlyStream() transport.Stream { return c }

// attach ends the handshake.
func (c *Conn) attach(conn *engine.Conn, role, id string) {
	conn.AgreeOnCasts()
	c.typeOf = conn.TypeOf
	c.caller = etf.AppendBinary(c.specifiedAtom(etf.AppendMap(c.specifiedAtom(nil, "caller"), 2), "id"), id)
	c.caller = c.specifiedAtom(c.specifiedAtom(c.caller, "role"), role)
	c.Ping = c.keepAlive
}

// isLibrary tells rpc_ex itself from a node, which greets in the same shape. A
// node has shown itself by the time that either side sends its first request.
func (c *Conn) isLibrary() bool {
	select {
	case <-c.isNode:
		return false
	default:
		return c.library
	}
}

// envelope begins a frame whose payload has that many fields.
func envelope(dst []byte, kind string, fields int) []byte {
	return etf.AppendMap(etf.AppendInt(etf.AppendAtom(etf.AppendTuple(etf.Begin(dst), 3), kind), version), fields)
}

func key(dst []byte, name string) []byte { return etf.AppendAtom(dst, name) }

// specifiedAtom appends a name that the library's VM may lack, so that gets a binary.
func (c *Conn) specifiedAtom(dst []byte, name string) []byte {
	if c.library {
		return etf.AppendBinary(dst, name)
	}
	return etf.AppendAtom(dst, name)
}

func (c *Conn) send(frame []byte) error {
	if c.compress {
		frame = etf.Compress(frame)
	}
	return c.WriteBinary(frame)
}

// hangUp tells the peer why it cannot go on, and returns that as an error.
func (c *Conn) hangUp(reason, detail string) error {
	defer time.AfterFunc(time.Second, c.Close).Stop() // The peer may not be reading.
	frame := etf.AppendAtom(etf.AppendAtom(etf.AppendTuple(etf.Begin(nil), 3), "close"), reason)
	_ = c.WriteBinary(etf.AppendBinary(frame, detail)) // The status follows in any case.
	c.CloseWith(statusProtocolError, reason)
	return fmt.Errorf("%s: %s", reason, detail)
}
