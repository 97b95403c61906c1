package core_test

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/alknet-go/alknet/core"
)

// A rawSocket is a plain peer on a transport with one stream.
type rawSocket struct {
	t    *testing.T
	conn net.Conn
	ws   *websocket.Conn // nil unless it is a WebSocket
}

func dialBare(t *testing.T, address string) net.Conn {
	t.Helper()
	parsed := must(url.Parse(address))
	conn, err := net.Dial(map[bool]string{true: "unix", false: "tcp"}[parsed.Scheme == "unix"], parsed.Host+parsed.Path)
	check(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	check(t, conn.SetDeadline(time.Now().Add(patience)))
	return conn
}

func dialSocket(t *testing.T, address string, subprotocols ...string) rawSocket {
	t.Helper()
	s := rawSocket{t: t, conn: dialBare(t, address)}
	if strings.Contains(address, "#") {
		secure := tls.Client(s.conn, &tls.Config{InsecureSkipVerify: true})
		check(t, secure.Handshake())
		s.conn = secure
	}
	if strings.HasPrefix(address, "ws") {
		dial := func(context.Context, string, string) (net.Conn, error) { return s.conn, nil }
		options := &websocket.DialOptions{HTTPClient: &http.Client{Transport: &http.Transport{DialContext: dial}}, Subprotocols: subprotocols}
		var err error
		s.ws, _, err = websocket.Dial(t.Context(), "ws://localhost", options) //nolint:bodyclose // The library closes it.
		check(t, err)
		s.ws.SetReadLimit(-1)
	}
	return s
}

func (s rawSocket) write(body string) error {
	if s.ws != nil {
		return s.ws.Write(s.t.Context(), websocket.MessageText, []byte(body))
	}
	return errorOf(s.conn.Write(frame(body)))
}

func requestFrame(id, operation, input string) string {
	return fmt.Sprintf(`{"id":%q,"type":"call.requested","payload":{"input":%s,"operationId":%q}}`, id, input, operation)
}

func (s rawSocket) tryRead() (e envelope, err error) {
	if s.ws == nil {
		return readEnvelope(s.conn)
	}
	kind, body, err := s.ws.Read(s.t.Context())
	if err != nil {
		return e, err
	}
	equal(s.t, kind, websocket.MessageText)
	return e, json.Unmarshal(body, &e)
}

// exchange sends a frame, and requires an answer with that value at that key.
func (s rawSocket) exchange(body, key, value string) {
	s.t.Helper()
	check(s.t, s.write(body))
	equal(s.t, string(must(s.tryRead()).Payload[key]), value)
}

func expectDropped(t *testing.T, conn net.Conn) {
	t.Helper()
	if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatal("the connection is still open")
	}
}

func everySocket(t *testing.T, test func(t *testing.T, url string)) {
	t.Helper()
	forSchemes(t, schemes[1:], test)
}

func TestEveryShapeOnEveryTransport(t *testing.T) {
	everyTransport(t, func(t *testing.T, url string) {
		s, client := newService(t, core.Config{}), newService(t, core.Config{})
		addStreams(t, s)
		addStreams(t, client)
		for _, p := range []*core.Peer{client.connect(t, must(s.Listen(url)).URL()), receive(t, s.peers)} {
			for _, size := range []int{0, 32_700, 65_500, 300_000} {
				text := strings.Repeat("é", size/2)
				equal(t, must(core.Call[string](t.Context(), p, "t/echo", text)), text)
				equal(t, len(must(collect(core.Subscribe[item](t.Context(), p, "t/count", counting{N: 5, Size: size})))), 5)
			}
			equal(t, must(sumTo(t, p, "t/sum", 1000)), 499_500)
			chats(t, p, "t/chat", 1000)
		}
	})
}

func TestLargeMessagesHoldUpNoSmallCall(t *testing.T) {
	everyTransport(t, func(t *testing.T, url string) {
		s := newService(t, core.Config{})
		p := newService(t, core.Config{}).connect(t, must(s.Listen(url)).URL())
		large := toJSON(strings.Repeat("x", 8<<20))
		// Both are queued whole before the small one is, which still arrives first.
		upload := must(core.Start(p, core.ShapeCall, "t/hang", large, nil))
		hang(t.Context(), p)
		first := receive(t, s.hanging)
		equal(t, string(first.Input()), "null")
		second := receive(t, s.hanging)

		check(t, errors.Join(second.Respond(large), first.Respond(nil)))
		works(t, p)
		equal(t, must(upload.Poll()), nil)
		equal(t, len(must(upload.Receive())), len(large))

		aborted := must(core.Start(p, core.ShapeCall, "t/hang", nil, nil))
		third := receive(t, s.hanging)
		behind := must(core.Start(p, core.ShapeCall, "t/hang", large, nil))
		defer behind.Abort()
		aborted.Abort()
		receive(t, third.Context().Done())
		equal(t, len(s.hanging), 0)
	})
}

func TestPlainPeerOnOneStream(t *testing.T) {
	everySocket(t, func(t *testing.T, url string) {
		s := newService(t, core.Config{Limits: core.Limits{MaxFrameBytes: 1 << 20}})
		url = must(s.Listen(url)).URL()
		p := dialSocket(t, url)
		check(t, p.write(requestFrame("slow", "/t/hang", "1")))
		accepted := receive(t, s.hanging).Peer()
		large := `"` + strings.Repeat("x", 600_000) + `"`
		p.exchange(requestFrame("a", "/t/echo", large), "output", large)
		p.exchange(`{"id":"b","type":"call.requested","payload":{"input":tru}}`, "code", `"INVALID_INPUT"`)
		p.exchange(requestFrame("c", "/t/echo", "\"\xff\""), "code", `"INVALID_INPUT"`)
		p.exchange(requestFrame("d", "/t/echo", strings.Repeat("[", 600)+strings.Repeat("]", 600)), "code", `"INVALID_INPUT"`)
		p.exchange(requestFrame("e", "/t/pad", "2000000"), "code", `"TOO_LARGE"`)

		// A call of ours takes the first item, and the second gets the producer stopped.
		call := must(core.Start(accepted, core.ShapeCall, "a/ticks", nil, nil))
		tick := fmt.Sprintf(`{"type":"call.responded","id":%q,"payload":{"output":7}}`, must(p.tryRead()).ID)
		check(t, errors.Join(p.write(tick), p.write(tick)))
		equal(t, string(must(call.Receive())), "7")
		equal(t, must(p.tryRead()).Type, "call.aborted")

		for _, fatal := range []string{"", `{"type":"call.requested"}`, strings.Repeat(" ", 1<<20+1)} {
			other := dialSocket(t, url)
			_ = other.write(fatal)
			expectDropped(t, other.conn)
		}
		p.exchange(requestFrame("f", "/t/echo", "1e400"), "output", "1e400")
		check(t, p.conn.Close())
		if strings.HasPrefix(url, "tls") { // Its farewell reads as the end of a half, until a write fails.
			_ = accepted.Close()
		}
		failsWith(t, receive(t, s.stopped), core.CodeInternal, "connection closed")
	})
}

func TestEndOfInputOnASocketIsNoAbort(t *testing.T) {
	forSchemes(t, []string{"tls", "unix"}, func(t *testing.T, url string) {
		s := newService(t, core.Config{})
		p := dialSocket(t, must(s.Listen(url)).URL())
		check(t, p.write(requestFrame("a", "/t/hang", "1")))
		check(t, p.conn.(interface{ CloseWrite() error }).CloseWrite())
		request := receive(t, s.hanging)
		eventually(t, "the end is read", func() bool { return request.Peer().Err() != nil })
		check(t, request.Respond(raw("2")))
		equal(t, string(must(p.tryRead()).Payload["output"]), "2")
		equal(t, errorOf(p.tryRead()), io.EOF)
	})
}

func TestUnfinishedHandshakesAndFramesAreDropped(t *testing.T) {
	everySocket(t, func(t *testing.T, url string) {
		s := newService(t, core.Config{Limits: core.Limits{StallTimeout: 300 * time.Millisecond}})
		url = must(s.Listen(url)).URL()
		stalled, half := dialSocket(t, url), frame(requestFrame("a", "/t/echo", "1"))[:20]
		if stalled.ws != nil {
			half = []byte{0x81, 0x80 | 100, 0, 0, 0, 0, '{'}
		}
		check(t, errorOf(stalled.conn.Write(half)))
		if !strings.HasPrefix(url, "unix") {
			expectDropped(t, dialBare(t, url))
		}
		expectDropped(t, stalled.conn)
		works(t, newService(t, core.Config{}).connect(t, url))
	})
}

func TestSocketFile(t *testing.T) {
	s, path := newService(t, core.Config{}), filepath.Join(t.TempDir(), "a, b.sock")
	check(t, os.WriteFile(path, []byte("precious"), 0o600))
	failsWith(t, errorOf(s.Listen("unix://"+path)), core.CodeUnavailable, "not a socket")
	equal(t, string(must(os.ReadFile(path))), "precious")
	check(t, os.Remove(path))

	stale := must(net.ListenUnix("unix", &net.UnixAddr{Name: path}))
	stale.SetUnlinkOnClose(false)
	check(t, stale.Close())
	listener := must(s.Listen("unix://" + path))
	equal(t, must(os.Stat(path)).Mode().Perm(), 0o600)
	failsWith(t, errorOf(s.Listen("unix://"+path)), core.CodeUnavailable, "in use")
	works(t, newService(t, core.Config{}).connect(t, listener.URL()))
	listener.Close()
	equal(t, errors.Is(errorOf(os.Stat(path)), os.ErrNotExist), true)
	failsWith(t, errorOf(s.Listen("unix://"+path+strings.Repeat("x", 200))), core.CodeUnavailable, "107 bytes")
}

func TestOriginsOnAMountedHandler(t *testing.T) {
	s := newService(t, core.Config{})
	mux := http.NewServeMux()
	mux.Handle("/rpc", must(s.WebSocketHandler(core.ListenOptions{Origins: []string{"https://app.example", "*.trusted.example"}})))
	server := httptest.NewServer(mux)
	defer server.Close()
	address := "ws" + strings.TrimPrefix(server.URL, "http")
	works(t, newService(t, core.Config{}).connect(t, address+"/rpc"))
	failsWith(t, errorOf(s.Connect(t.Context(), address+"/other")), core.CodeUnavailable, "404")

	for origin, allowed := range map[string]bool{
		server.URL: true, "https://app.example": true, "http://a.trusted.example": true,
		"http://app.example": false, "https://app.example.evil": false, "null": false, "http://rebound.example": false,
	} {
		options := &websocket.DialOptions{HTTPHeader: http.Header{"Origin": {origin}}, HTTPClient: server.Client()}
		if strings.Contains(origin, "rebound") {
			options.Host = "rebound.example"
		}
		conn, response, err := websocket.Dial(t.Context(), address+"/rpc", options) //nolint:bodyclose // The library closes it.
		if equal(t, err == nil, allowed); allowed {
			_ = conn.CloseNow()
		} else {
			equal(t, response.StatusCode, http.StatusForbidden)
		}
	}
}

func TestUnencryptedWebSocketStaysOnLoopback(t *testing.T) {
	s := newService(t, core.Config{})
	failsWith(t, errorOf(s.Listen("ws://0.0.0.0:0")), core.CodeInvalidInput, "not encrypted")
	failsWith(t, errorOf(s.Connect(t.Context(), "ws://host.invalid/?key=secret")), core.CodeInvalidInput, `"ws://host.invalid/": ws is not encrypted`)
}
