package core_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/alknet-go/alknet/core"
)

func TestOwnOriginOverTLS(t *testing.T) {
	server := httptest.NewTLSServer(must(newService(t, core.Config{}).WebSocketHandler()))
	defer server.Close()
	for _, c := range []struct {
		host, origin string
		allowed      bool
	}{
		{"example.com", "https://example.com", true},
		{"example.com:443", "https://example.com", true},
		{"example.com:8443", "https://example.com:8443", true},
		{"example.com", "http://example.com", false},
		{"example.com:443", "http://example.com:443", false},
		{"example.com:8443", "http://example.com:8443", false},
		{"example.com:8443", "https://example.com", false},
	} {
		options := &websocket.DialOptions{Host: c.host, HTTPHeader: http.Header{"Origin": {c.origin}}, HTTPClient: server.Client()}
		conn, response, err := websocket.Dial(t.Context(), server.URL, options) //nolint:bodyclose // The library closes it.
		if err == nil {
			_ = conn.CloseNow()
		}
		if (err == nil) != c.allowed || !c.allowed && response.StatusCode != http.StatusForbidden {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func TestBadInputGetsACloseFrame(t *testing.T) {
	// A short frame, with a mask of zeros.
	masked := func(first byte, payload string) string {
		return string([]byte{first, 0x80 | byte(len(payload)), 0, 0, 0, 0}) + payload
	}
	cases := map[string]struct {
		input string
		want  websocket.StatusCode
	}{
		"invalid UTF-8":       {masked(0x81, "\xff\xfe"), websocket.StatusInvalidFramePayloadData},
		"no JSON":             {masked(0x81, "hello"), websocket.StatusInvalidFramePayloadData},
		"no ID":               {masked(0x81, `{"type":"call.requested"}`), websocket.StatusInvalidFramePayloadData},
		"an empty message":    {masked(0x81, ""), websocket.StatusInvalidFramePayloadData},
		"too large":           {"\x81\xfe\x20\x00\x00\x00\x00\x00" + strings.Repeat(" ", 0x2000), websocket.StatusMessageTooBig},
		"a stall":             {masked(0x01, "{"), websocket.StatusPolicyViolation},
		"no mask":             {"\x81\x02{}", websocket.StatusProtocolError},
		"a reserved bit":      {masked(0xc1, "{}"), websocket.StatusProtocolError},
		"an unknown opcode":   {masked(0x83, ""), websocket.StatusProtocolError},
		"a lone continuation": {masked(0x80, "{}"), websocket.StatusProtocolError},
		"a negative length":   {"\x81\xff\xff\xff\xff\xff\xff\xff\xff\xff\x00\x00\x00\x00", websocket.StatusProtocolError},
	}
	forSchemes(t, []string{"ws", "wss"}, func(t *testing.T, url string) {
		for name, c := range cases {
			limits := core.Limits{MaxFrameBytes: 4 << 10}
			if c.want == websocket.StatusPolicyViolation {
				limits.StallTimeout = time.Second
			}
			peer := dialSocket(t, must(newService(t, core.Config{Limits: limits}).Listen(url)).URL())
			check(t, errorOf(peer.conn.Write([]byte(c.input))))
			if err := errorOf(peer.tryRead()); websocket.CloseStatus(err) != c.want {
				t.Errorf("%s: got %v, want %v", name, err, c.want)
			}
			expectDropped(t, peer.conn)
		}
	})
}
