package core_test

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"testing"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/alknet-go/alknet/core"
	"github.com/alknet-go/alknet/core/internal/credentials"
)

// A rawPeer writes frames by hand, and shares no protocol code with the engine.
type rawPeer struct {
	t    *testing.T
	conn *quic.Conn
}

type rawStream struct {
	t *testing.T
	*quic.Stream
}

type envelope struct {
	Type    string
	ID      string
	Payload map[string]raw
}

var rawConfig = &quic.Config{MaxIncomingStreams: 2000, InitialStreamReceiveWindow: 16 << 10, InitialConnectionReceiveWindow: 1 << 30}

func dialRaw(t *testing.T, address, alpn string) rawPeer {
	t.Helper()
	conn, err := quic.DialAddr(t.Context(), must(url.Parse(address)).Host, &tls.Config{InsecureSkipVerify: true, NextProtos: []string{alpn}}, rawConfig)
	check(t, err)
	t.Cleanup(func() { _ = conn.CloseWithError(0, "") })
	return rawPeer{t, conn}
}

// rawServer has s dial a raw peer, which answers negotiation with hello or, if that is empty, NOT_FOUND.
func rawServer(t *testing.T, s *service, hello string) (rawPeer, *core.Peer) {
	t.Helper()
	certificate := must(credentials.Generate())
	listener, err := quic.ListenAddr("127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{*certificate}, NextProtos: []string{"alk/call"}}, rawConfig)
	check(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	connected := make(chan *core.Peer, 1)
	go func() {
		peer, _ := s.Connect(t.Context(), fmt.Sprintf("quic://%s#%s", listener.Addr(), credentials.Fingerprint(certificate.Certificate[0])),
			core.WithToken("secret"), core.WithoutReconnect())
		connected <- peer
	}()
	conn, err := listener.Accept(t.Context())
	check(t, err)
	t.Cleanup(func() { _ = conn.CloseWithError(0, "") })

	p := rawPeer{t, conn}
	stream, request := p.acceptRequest("/services/negotiate")
	if hello == "" {
		stream.send("call.error", request.ID, `{"code":"NOT_FOUND","message":"","retryable":false}`)
	} else {
		stream.respond(request.ID, hello)
	}
	stream.end()
	return p, receive(t, connected)
}

func (p rawPeer) stream(get func(context.Context) (*quic.Stream, error)) rawStream {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.t.Context(), patience)
	defer cancel()
	stream, err := get(ctx)
	check(p.t, err)
	check(p.t, stream.SetDeadline(time.Now().Add(patience)))
	return rawStream{p.t, stream}
}

func (p rawPeer) open() rawStream   { return p.stream(p.conn.OpenStreamSync) }
func (p rawPeer) accept() rawStream { return p.stream(p.conn.AcceptStream) }

func (p rawPeer) acceptRequest(operation string) (rawStream, envelope) {
	p.t.Helper()
	stream := p.accept()
	request := stream.read()
	equal(p.t, request.Type+" "+string(request.Payload["operationId"]), `call.requested "`+operation+`"`)
	return stream, request
}

// call uses a stream of its own, and ends its half at once.
func (p rawPeer) call(id, operation, input string) rawStream {
	stream := p.open()
	stream.request(id, operation, input)
	stream.end()
	return stream
}

func (p rawPeer) works() {
	p.t.Helper()
	p.call("works", "/t/echo", "1").expectOutput("works", "1")
}

func frame(body string) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(body))), body...)
}

func (s rawStream) write(data []byte) { check(s.t, errorOf(s.Write(data))) }
func (s rawStream) end()              { check(s.t, s.Close()) }

func (s rawStream) send(kind, id, payload string) {
	s.write(frame(fmt.Sprintf(`{"type":%q,"id":%q,"payload":%s}`, kind, id, payload)))
}

func (s rawStream) request(id, operation, input string) {
	s.send("call.requested", id, fmt.Sprintf(`{"input":%s,"operationId":%q}`, input, operation))
}

func (s rawStream) respond(id, output string) { s.send("call.responded", id, `{"output":`+output+`}`) }

func (s rawStream) tryRead() (envelope, error) { return readEnvelope(s) }

func readEnvelope(s io.Reader) (e envelope, err error) {
	var length uint32
	if err := binary.Read(s, binary.BigEndian, &length); err != nil {
		return e, err
	}
	body := make([]byte, length)
	if _, err := io.ReadFull(s, body); err != nil {
		return e, err
	}
	return e, json.Unmarshal(body, &e)
}

func (s rawStream) read() envelope {
	s.t.Helper()
	e, err := s.tryRead()
	check(s.t, err)
	return e
}

func (s rawStream) expect(kind, id string) envelope {
	s.t.Helper()
	e := s.read()
	if e.Type != kind || e.ID != id || e.Payload == nil {
		s.t.Fatalf("got %.200s, want %s for %s", e, kind, id)
	}
	return e
}

func (s rawStream) expectOutput(id, output string) {
	s.t.Helper()
	equal(s.t, string(s.expect("call.responded", id).Payload["output"]), output)
}

func (s rawStream) expectError(id string, code core.Code) envelope {
	s.t.Helper()
	e := s.expect("call.error", id)
	equal(s.t, string(e.Payload["code"]), `"`+string(code)+`"`)
	return e
}

func (s rawStream) expectEnd() {
	s.t.Helper()
	equal(s.t, errorOf(s.tryRead()), io.EOF)
}

func (s rawStream) expectReset() {
	s.t.Helper()
	e, err := s.tryRead()
	if _, ok := errors.AsType[*quic.StreamError](err); !ok {
		s.t.Fatalf("got %s, %v; want a reset", e, err)
	}
}
