package rpcex

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
	"github.com/alknet-go/alknet/core/internal/transport/websocket"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// maxGreeting bounds what a peer can make us hold before it is known.
const maxGreeting = 64 << 10

var ourCapabilities = []string{"calls", "casts", "discover", "notify"}

// unlimited is the budget of the handshake, which maxGreeting bounds instead.
type unlimited struct{}

func (unlimited) Reserve(int) bool { return true }
func (unlimited) Release(int)      {}

// Greet is the dialer's handshake. self is the ID that our calls carry.
func (c *Conn) Greet(ctx context.Context, conn *engine.Conn, self, token string) error {
	defer context.AfterFunc(ctx, c.Close)()
	c.dialed = true
	// A server that has just started lacks the atoms of supported_encodings, whose default is ours.
	hello := key(c.appendParameters(envelope(nil, "hello", 4), ourCapabilities), "meta")
	if token == "" {
		hello = etf.AppendMap(hello, 0)
	} else {
		hello = etf.AppendMap(etf.AppendBinary(etf.AppendMap(hello, 1), "auth"), 1)
		hello = etf.AppendBinary(etf.AppendBinary(hello, "token"), token)
	}
	if err := c.WriteBinary(hello); err != nil {
		return err
	}

	kind, payload, err := c.readGreeting()
	closed, _ := errors.AsType[*websocket.CloseError](err)
	switch {
	case kind == "close" && closeReason(payload) == "authentication_failed":
		return fault.New(fault.Forbidden, "the server refused the handshake: authentication failed")
	case closed != nil && closed.Status == statusProtocolError, isOverlongClose(err):
		return fault.New(fault.Forbidden, "the server refused the handshake, as it does when authentication fails: %w", err)
	case err != nil:
		return err
	case kind == "close":
		return fmt.Errorf("the server refused the handshake: %.100q", closeReason(payload))
	case kind != "welcome":
		return c.hangUp("invalid_frame", "a welcome must come first")
	}
	if err := c.agree(payload); err != nil {
		return err
	}
	c.attach(conn, "client", self)
	return nil
}

// isOverlongClose recognises a refusal of the library's, which puts all of its
// reason in the Close frame, however long. coder/websocket has only text for that.
func isOverlongClose(err error) bool {
	return err != nil && strings.Contains(err.Error(), "opClose: received control frame payload with invalid length")
}

// Welcome is the listener's handshake. self is the ID that our calls carry.
func (c *Conn) Welcome(ctx context.Context, conn *engine.Conn, self string) error {
	defer context.AfterFunc(ctx, c.Close)()
	kind, hello, err := c.readGreeting()
	if err != nil {
		return err
	}
	if kind != "hello" {
		return c.hangUp("invalid_frame", "a hello must come first")
	}
	if err := c.agree(hello); err != nil {
		return err
	}
	if err := c.authenticate(ctx, conn, hello.Field("meta").Field("auth")); err != nil {
		return err
	}

	welcome := envelope(nil, "welcome", 5)
	if !c.library {
		welcome = etf.AppendMap(etf.AppendAtom(etf.AppendTuple(etf.Begin(nil), 2), "welcome"), 5)
	}
	welcome = c.appendParameters(etf.AppendAtom(key(welcome, "encoding"), "etf"), c.capabilities)
	c.attach(conn, "server", self)
	return c.WriteBinary(etf.AppendMap(key(welcome, "meta"), 0)) // Never the client's, which holds its credentials.
}

func (c *Conn) authenticate(ctx context.Context, conn *engine.Conn, auth etf.Term) error {
	var claim engine.Claim
	if !auth.IsNil() {
		if token := auth.Field("token"); !token.IsAtom() {
			claim.Token = string(token.Text())
		}
		var err error
		if claim.Auth, err = c.remarks.AppendJSON(nil, auth); err != nil {
			return c.hangUp("authentication_failed", "the credentials cannot be read")
		}
	}
	switch caller, err := conn.Authenticate(ctx, claim); {
	case err != nil:
		return c.hangUp("authentication_failed", "the credentials could not be checked")
	case caller == nil && conn.RequireIdentity:
		return c.hangUp("authentication_failed", "authentication required")
	}
	return nil
}

// appendParameters appends the three fields that a hello and a welcome share.
func (c *Conn) appendParameters(dst []byte, capabilities []string) []byte {
	compression := map[bool]string{true: "enabled", false: "disabled"}[c.compress]
	dst = etf.AppendInt(key(dst, "protocol_version"), version)
	dst = etf.AppendAtom(key(dst, "compression"), compression)
	return etf.AppendList(key(dst, "capabilities"), capabilities, etf.AppendAtom)
}

// readGreeting takes either shape, {kind, map} or {kind, 1, map}, and notes which.
func (c *Conn) readGreeting() (kind string, payload etf.Term, err error) {
	reader := wire.Reader{Source: c, Budget: unlimited{}, MaxFrame: maxGreeting, StallTimeout: c.limits.StallTimeout}
	body, _, err := reader.NextMessage()
	if err != nil {
		return "", nil, err
	}
	_ = c.SetReadDeadline(time.Time{}) // The next reader does not know that this one set it.
	term, err := etf.Parse(body, maxGreeting, unlimited{}.Reserve)
	if err != nil {
		return "", nil, c.hangUp("invalid_frame", err.Error())
	}
	parts := firstParts(term)
	if kind = string(parts[0].Text()); kind == "close" {
		return kind, term, nil
	}
	if _, c.library = parts[1].Int(); c.library {
		parts[1] = parts[2]
	}
	if !parts[1].IsMap() {
		return "", nil, c.hangUp("invalid_frame", "a greeting holds a map")
	}
	return kind, parts[1], nil
}

func firstParts(tuple etf.Term) (parts [3]etf.Term) {
	count := 0
	for part := range tuple.Elements() {
		if count == len(parts) {
			return [3]etf.Term{}
		}
		parts[count] = part
		count++
	}
	return parts
}

// closeReason reads {:close, reason, detail} and {:close, 1, %{reason: reason}}.
func closeReason(frame etf.Term) string {
	parts := firstParts(frame)
	if reason := parts[1].Text(); reason != nil {
		return string(reason)
	}
	return string(parts[2].Field("reason").Text())
}

func (c *Conn) agree(theirs etf.Term) error {
	if given := theirs.Field("protocol_version"); given != nil {
		if number, _ := given.Int(); number != version {
			return c.hangUp("unsupported_version", "only protocol version 1 is spoken")
		}
	}
	encodings, encoding := theirs.Field("supported_encodings"), theirs.Field("encoding")
	if !encodings.IsNil() && !lists(encodings, "etf") || !encoding.IsNil() && string(encoding.Text()) != "etf" {
		return c.hangUp("unsupported_encoding", "only etf is spoken")
	}
	c.compress = c.compress && string(theirs.Field("compression").Text()) != "disabled"

	// Naming only atoms that the peer has named is safe. One that names none has the basic three.
	given := theirs.Field("capabilities")
	c.capabilities = slices.DeleteFunc(slices.Clone(ourCapabilities), func(name string) bool { return !lists(given, name) })
	if len(c.capabilities) == 0 {
		c.capabilities = ourCapabilities[:3]
	}
	return nil
}

func lists(list etf.Term, name string) bool {
	for element := range list.Elements() {
		if string(element.Text()) == name {
			return true
		}
	}
	return false
}
