package rpcex_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	ws "github.com/coder/websocket"

	"github.com/alknet-go/alknet/core"
	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
)

// The tests write terms as tagged JSON whose keys are atoms, with @name for an atom.
var (
	notation   = etf.Mapping{Tagged: true, AtomKeys: true, MaxDepth: 64, MaxBytes: 1 << 20}
	shortAtom  = regexp.MustCompile(`@([\w/]+)`)
	taggedAtom = regexp.MustCompile(`\{"\$atom":"([\w/]+)"\}`)
)

const (
	subprotocol = "rpc_ex.etf.v1"
	parameters  = `"protocol_version":1,"compression":@enabled,"capabilities":[@calls,@casts,@discover]`
)

// A shape is that of the handshake.
type shape string

const (
	specified shape = "specification"
	library   shape = "library"
)

// pick returns what a peer of this shape expects.
func (s shape) pick(forSpecified, forLibrary string) string {
	if s == library {
		return forLibrary
	}
	return forSpecified
}

// reason is one that the specification has as an atom, and the library's VM may lack.
func (s shape) reason(name string) string { return s.pick("@"+name, `"`+name+`"`) }

func inBothShapes(t *testing.T, test func(*testing.T, shape)) {
	t.Parallel()
	for _, s := range []shape{specified, library} {
		t.Run(string(s), func(t *testing.T) { test(t, s) })
	}
}

// A rawPeer plays the other end, frame by frame.
type rawPeer struct {
	*testing.T
	shape
	socket *ws.Conn
}

// A session is a service and a raw peer that have shaken hands.
type session struct {
	*rawPeer
	service *service
	peer    *core.Peer // the raw one, as the service sees it
}

// roles are the raw peer's.
var roles = []string{"client", "server"}

func newSession(t *testing.T, role string, shape shape, limits core.Limits) session {
	t.Helper()
	s := newService(t, core.Config{Limits: limits})
	if role == "client" {
		p := dial(t, s.listen(t, loopback), shape)
		p.hello(parameters)
		return session{p, s, receive(t, s.peers)}
	}
	p, _, connected := dialedBy(t, s, shape, core.WithoutReconnect())
	p.greet("welcome", parameters)
	check(t, receive(t, connected))
	return session{p, s, receive(t, s.peers)}
}

// inEveryRole runs a test with the raw peer as client and as server, in both shapes.
func inEveryRole(t *testing.T, limits core.Limits, test func(*testing.T, session)) {
	inBothShapes(t, func(t *testing.T, shape shape) {
		for _, role := range roles {
			t.Run(role, func(t *testing.T) { test(t, newSession(t, role, shape, limits)) })
		}
	})
}

func newRawPeer(t *testing.T, socket *ws.Conn, shape shape) *rawPeer {
	t.Helper()
	t.Cleanup(func() { _ = socket.CloseNow() })
	equal(t, socket.Subprotocol(), subprotocol)
	return &rawPeer{t, shape, socket}
}

func dial(t *testing.T, url string, shape shape) *rawPeer {
	t.Helper()
	socket, _, err := ws.Dial(t.Context(), strings.TrimPrefix(url, "rpcex+"), &ws.DialOptions{Subprotocols: []string{subprotocol}}) //nolint:bodyclose // The library does.
	check(t, err)
	return newRawPeer(t, socket, shape)
}

// dialedBy returns a raw server that has read the service's hello.
func dialedBy(t *testing.T, s *service, shape shape, options ...core.ConnectOption) (p *rawPeer, hello frame, connected <-chan error) {
	t.Helper()
	accepted := make(chan *ws.Conn, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if socket, err := ws.Accept(w, r, &ws.AcceptOptions{Subprotocols: []string{subprotocol}}); err == nil {
			accepted <- socket
		}
	}))
	defer server.Close()
	connected = background(func() error {
		_, err := s.Connect(t.Context(), "rpcex+ws://"+server.Listener.Addr().String(), options...)
		return err
	})
	p = newRawPeer(t, receive(t, accepted), shape)
	return p, p.expect("hello"), connected
}

func (p *rawPeer) encode(parts string) []byte {
	p.Helper()
	term, err := notation.AppendTerm(etf.Begin(nil), []byte(`{"$tuple":[`+shortAtom.ReplaceAllString(parts, `{"$$atom":"$1"}`)+`]}`))
	check(p.T, err)
	return term
}

func (p *rawPeer) write(message []byte) {
	p.Helper()
	check(p.T, p.socket.Write(p.Context(), ws.MessageBinary, message))
}

// send writes a frame, in which the atom @pid stands for a pid.
func (p *rawPeer) send(kind, fields string) {
	p.Helper()
	const pid = "Xw\x01n\x00\x00\x00\x09\x00\x00\x00\x00\x00\x00\x00\x00"
	p.write([]byte(strings.ReplaceAll(string(p.encode("@"+kind+",1,{"+fields+"}")), "w\x03pid", pid)))
}

func (p *rawPeer) greet(kind, fields string) {
	p.Helper()
	p.write(p.encode("@" + kind + p.pick(",{", ",1,{") + fields + "}"))
}

func (p *rawPeer) hello(fields string) frame {
	p.Helper()
	p.greet("hello", fields)
	return p.expect("welcome")
}

// A frame is one that the raw peer has read.
type frame struct {
	*testing.T
	parts      []etf.Term
	compressed bool
}

func (p *rawPeer) read() ([]byte, error) {
	ctx, cancel := context.WithTimeout(p.Context(), patience)
	defer cancel()
	_, message, err := p.socket.Read(ctx)
	return message, err
}

// expect reads the next frame, and passes over heartbeats unless it wants one.
func (p *rawPeer) expect(kind string) frame {
	p.Helper()
	for {
		message, err := p.read()
		check(p.T, err)
		term, err := etf.Parse(message, notation.MaxBytes, func(int) bool { return true })
		check(p.T, err)
		f := frame{T: p.T, compressed: message[1] == 80}
		for part := range term.Elements() {
			f.parts = append(f.parts, part)
		}
		switch got := string(f.parts[0].Text()); {
		case got == kind:
			return f
		case got != "heartbeat" || p.shape == library:
			p.Fatalf("got %s, want a %s", f.show(term), kind)
		}
	}
}

// expectClose reads a close frame, and then the status of a protocol error.
func (p *rawPeer) expectClose(reason, mention string) {
	p.Helper()
	f := p.expect("close")
	equal(p.T, f.show(f.parts[1]), reason)
	mentions(p.T, f.show(f.parts[2]), mention)
	_, err := p.read()
	equal(p.T, ws.CloseStatus(err), ws.StatusProtocolError)
}

// stillServes also shows that no other frame was on its way.
func (p *rawPeer) stillServes() {
	p.Helper()
	p.send("call", `"msg_id":"probe","route":"test/echo","args":1`)
	p.expect("reply").has("msg_id", `"probe"`).has("result", "1")
}

// listRoutes answers the discovery that comes before the first call.
func (p *rawPeer) listRoutes(entries string) {
	p.Helper()
	p.answer(p.expect("discover"), "discover_reply", `"entries":[`+entries+`]`)
}

func (p *rawPeer) answer(request frame, kind, fields string) {
	p.Helper()
	p.send(kind, `"msg_id":`+request.field("msg_id")+","+fields)
}

func (f frame) show(term etf.Term) string {
	text, err := notation.AppendJSON(nil, term)
	check(f.T, err)
	return taggedAtom.ReplaceAllString(string(text), "@$1")
}

func (f frame) field(name string) string {
	f.Helper()
	value := f.parts[len(f.parts)-1].Field(name)
	if value == nil {
		f.Fatalf("%s lacks %s", f.show(f.parts[len(f.parts)-1]), name)
	}
	return f.show(value)
}

func (f frame) has(name, want string) frame {
	f.Helper()
	equal(f.T, f.field(name), want)
	return f
}
