package rpcex_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"testing"
	"time"

	ws "github.com/coder/websocket"

	"github.com/alknet-go/alknet/core"
)

func withAuth(auth string) string { return parameters + `,"meta":{"$map":[["auth",` + auth + `]]}` }

func token(text string) string { return `{"$map":[["token","` + text + `"]]}` }

func TestWelcomeHasTheShapeOfTheHello(t *testing.T) {
	inBothShapes(t, func(t *testing.T, shape shape) {
		p := dial(t, newService(t, core.Config{}).listen(t, loopback), shape)
		welcome := p.hello(`"supported_encodings":[@json,@etf],"capabilities":[@calls,@teleport],"meta":{"auth":"secret"},"new":1`)
		equal(t, strconv.Itoa(len(welcome.parts)), shape.pick("2", "3"))
		welcome.has("protocol_version", "1").has("encoding", "@etf").has("compression", "@enabled").has("capabilities", "[@calls]").has("meta", "{}")
	})
}

func TestHelloHasTheLibrarysShape(t *testing.T) {
	inBothShapes(t, func(t *testing.T, shape shape) {
		s := newService(t, core.Config{})
		p, hello, connected := dialedBy(t, s, shape, core.WithToken("secret"), core.WithoutReconnect())
		equal(t, len(hello.parts), 3)
		hello.has("protocol_version", "1").has("meta", `{"$map":[["auth",`+token("secret")+`]]}`)
		equal(t, hello.parts[2].Field("supported_encodings"), nil) // A fresh server lacks its atoms.
		p.greet("welcome", `"capabilities":[@casts]`)
		check(t, receive(t, connected))
		failsWith(t, call(t, receive(t, s.peers), "add", "1").err, core.CodeDirectionNotSupported, "lacks the capability calls")
	})
}

func TestCompressionNeedsBothSides(t *testing.T) {
	t.Parallel()
	long := `"` + strings.Repeat("x", 2000) + `"`
	for _, c := range []struct{ query, asked, agreed string }{
		{"", "@enabled", "@enabled"}, {"", "@disabled", "@disabled"}, {"?compression=disabled", "@enabled", "@disabled"},
	} {
		p := dial(t, newService(t, core.Config{}).listen(t, loopback+c.query), library)
		p.hello(`"compression":`+c.asked).has("compression", c.agreed)
		p.send("call", `"msg_id":"1","route":"test/echo","args":`+long)
		equal(t, p.expect("reply").has("result", long).compressed, c.agreed == "@enabled")
	}
}

func TestBadHelloIsRefused(t *testing.T) {
	t.Parallel()
	url := newService(t, core.Config{}).listen(t, loopback)
	for _, c := range []struct{ hello, reason, mention string }{
		{`@hello,{"protocol_version":2}`, "@unsupported_version", "version 1"},
		{`@hello,1,{"supported_encodings":[@json]}`, "@unsupported_encoding", "etf"},
		{`@hello,1,[]`, "@invalid_frame", "holds a map"},
		{`@call,1,{"msg_id":"1","route":"test/echo"}`, "@invalid_frame", "must come first"},
	} {
		p := dial(t, url, library)
		p.write(p.encode(c.hello))
		p.expectClose(c.reason, c.mention)
	}
}

func TestNothingIsServedWithoutAHandshake(t *testing.T) {
	t.Parallel()
	s := newService(t, core.Config{Limits: core.Limits{StallTimeout: 300 * time.Millisecond}})
	url := s.listen(t, loopback, core.ListenOptions{RequireIdentity: true})
	for _, first := range []string{"", strings.Repeat("x", 70_000)} {
		p := dial(t, url, library)
		// Either write may find the socket closed.
		_ = p.socket.Write(t.Context(), ws.MessageBinary, []byte(first))
		_ = p.socket.Write(t.Context(), ws.MessageBinary, p.encode(`@cast,1,{"route":"test/note"}`))
		p.expectEnd()
	}
	dial(t, url, library).expectEnd() // It says nothing.
	equal(t, len(s.peers), 0)
	equal(t, s.Stats().Requests.Results, map[core.Code]uint64{"OK": 0})
}

func (p *rawPeer) expectEnd() {
	p.Helper()
	if message, err := p.read(); err == nil || errors.Is(err, context.DeadlineExceeded) {
		p.Fatalf("got %q and %v, want the connection's end", message, err)
	}
}

func TestAuthenticationByTable(t *testing.T) {
	inBothShapes(t, func(t *testing.T, shape shape) {
		s := newService(t, core.Config{Identities: identities})
		url := s.listen(t, loopback, core.ListenOptions{RequireIdentity: true})
		for _, hello := range []string{parameters, withAuth(token("wrong")), withAuth(`"secret"`)} {
			p := dial(t, url, shape)
			p.greet("hello", hello)
			p.expectClose("@authentication_failed", "authentication required")
		}
		p := dial(t, url, shape)
		p.hello(withAuth(token("secret")))
		p.send("call", `"msg_id":"1","route":"test/admin"`)
		p.expect("reply").has("result", `"ada"`)

		check(t, s.Update(core.Update{Identities: []core.IdentityEntry{}}))
		p.send("call", `"msg_id":"2","route":"test/echo"`)
		p.expect("error").has("reason", shape.reason("unauthorized"))
	})
}

func TestAuthenticationByProvider(t *testing.T) {
	inBothShapes(t, func(t *testing.T, shape shape) {
		s := newService(t, core.Config{IdentityProvider: func(_ context.Context, c core.Credentials) (*core.Identity, error) {
			switch {
			case string(c.Auth) == `{"user":"bo","token":null}` && c.Token == "":
				return &core.Identity{ID: "bo"}, nil
			case c.Token == "outage":
				return nil, errors.New("the directory is down")
			}
			return nil, nil
		}})
		url := s.listen(t, loopback, core.ListenOptions{RequireIdentity: true})
		for text, mention := range map[string]string{"unknown": "authentication required", "outage": "could not be checked"} {
			p := dial(t, url, shape)
			p.greet("hello", withAuth(token(text)))
			p.expectClose("@authentication_failed", mention)
		}
		p := dial(t, url, shape)
		p.hello(withAuth(`{"user":"bo","token":null}`))
		p.send("call", `"msg_id":"1","route":"test/whoami"`)
		p.expect("reply").has("result", `"bo"`)
	})
}

func TestDialerIsToldWhyItWasRefused(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		refusal, mention string
		code             core.Code
	}{
		{`@close,@authentication_failed,@invalid_token`, "authentication failed", core.CodeForbidden},
		{``, "status 1002", core.CodeForbidden},
		{`@close,1,{"reason":@maintenance}`, "maintenance", core.CodeUnavailable},
		{`@welcome,{"protocol_version":2}`, "unsupported_version", core.CodeUnavailable},
		{`@reply,1,{}`, "must come first", core.CodeUnavailable},
	} {
		p, _, connected := dialedBy(t, newService(t, core.Config{}), library)
		if c.refusal != "" {
			p.write(p.encode(c.refusal))
		}
		_ = p.socket.Close(ws.StatusProtocolError, "") // The dialer may have gone first.
		failsWith(t, receive(t, connected), c.code, c.mention)
	}
}
