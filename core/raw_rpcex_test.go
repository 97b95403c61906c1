package core_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/alknet-go/alknet/core/internal/rpcex"
	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
)

// A rawRPCEx is an RpcEx client that takes and gives the frames of a
// [rawSocket], so that one test can drive either.
type rawRPCEx struct{ socket rawSocket }

var termNotation = etf.Mapping{Tagged: true, AtomKeys: true, MaxDepth: 16, MaxBytes: 8 << 20}

// dialRPCEx greets with a token that nobody has. It declines compression, so that large replies stay large.
func dialRPCEx(t *testing.T, address string) rawRPCEx {
	t.Helper()
	p := rawRPCEx{dialSocket(t, strings.TrimPrefix(address, "rpcex+"), rpcex.Subprotocol)}
	check(t, p.send("hello", `"compression":{"$atom":"disabled"},"meta":{"auth":{"token":"guess"}}`))
	equal(t, must(p.tryRead()).Type, "welcome")
	return p
}

func (p rawRPCEx) send(kind, fields string) error {
	term, err := termNotation.AppendTerm(etf.Begin(nil), fmt.Appendf(nil, `{"$tuple":[{"$atom":%q},1,{%s}]}`, kind, fields))
	if err != nil {
		return err
	}
	return p.socket.ws.Write(p.socket.t.Context(), websocket.MessageBinary, term)
}

// write leaves out what RpcEx has no word for: an abort, and a request's own token.
func (p rawRPCEx) write(body string) error {
	var e envelope
	if err := json.Unmarshal([]byte(body), &e); err != nil || e.Type == "call.aborted" {
		return err
	}
	kind := "call"
	if e.Payload["cast"] != nil {
		kind = "cast"
	}
	return p.send(kind, fmt.Sprintf(`"msg_id":%q,"route":%s,"args":%s`, e.ID, e.Payload["operationId"], e.Payload["input"]))
}

// tryRead gives a frame's kind and ID, and an error's code and message.
func (p rawRPCEx) tryRead() (e envelope, err error) {
	_, message, err := p.socket.ws.Read(p.socket.t.Context())
	if err != nil {
		return e, err
	}
	term, err := etf.Parse(message, termNotation.MaxBytes, func(int) bool { return true })
	if err != nil {
		return e, err
	}
	var fields etf.Term
	for fields = range term.Elements() {
		if fields.IsAtom() {
			e.Type = string(fields.Text())
		}
	}
	e.ID = string(fields.Field("msg_id").Text())
	if e.Type == "error" {
		code := strings.ToUpper(strings.Replace(string(fields.Field("reason").Text()), "unauthorized", "forbidden", 1))
		e.Payload = map[string]raw{"code": toJSON(code), "message": toJSON(string(fields.Field("detail").Text()))}
	}
	return e, nil
}
