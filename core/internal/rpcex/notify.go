package rpcex

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/goccy/go-json/jsontext"
	jsonv2 "github.com/goccy/go-json/v2"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/rpcex/etf"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// The specification gives a notification a route, an event and data. The library
// sends any map that a handler returns, so other keys pass both ways beside these.

func (c *Conn) receiveNotify(p *payload, fields etf.Term) {
	if c.typeOf(NotifyOperation) == "" {
		return // A notification is for whoever listens.
	}
	m := wire.Message{Kind: wire.Requested, Cast: true, Operation: NotifyOperation}
	var errs [5]error
	m.Value, errs[0] = c.remarks.AppendJSON([]byte(`{"route":`), p.route)
	m.Value, errs[1] = c.remarks.AppendJSON(append(m.Value, `,"event":`...), p.event)
	m.Value, errs[2] = c.payloads.AppendJSON(append(m.Value, `,"data":`...), p.value)
	m.Value, errs[3] = c.appendOtherMembers(m.Value, p, fields)
	m.Meta, errs[4] = c.readMeta(p)
	m.Value = append(m.Value, '}')
	if err := cmp.Or(errs[:]...); err != nil {
		c.deliver(&m, untranslatable("the notification", err))
	} else {
		c.deliver(&m, nil)
	}
}

// appendOtherMembers gives null for a value that has no JSON, which is no reason to lose the rest.
func (c *Conn) appendOtherMembers(dst []byte, p *payload, fields etf.Term) ([]byte, error) {
	lenient := c.payloads
	lenient.Lenient = true
	for key, value := range fields.Pairs() {
		switch name := string(key.Text()); {
		case name == "route", name == "event", name == "data", name == "caller":
			continue
		case name == "meta" && bytes.Equal(value, p.meta) && (value.IsMap() || value.IsNil()):
			continue // It is the request's.
		}
		name, err := c.remarks.AppendJSON(nil, key)
		if err != nil {
			return dst, err
		}
		if name[0] != '"' { // A key that is not text is named by its JSON.
			name, _ = jsontext.AppendQuote(nil, name) // JSON is UTF-8.
		}
		if dst, err = lenient.AppendJSON(append(append(append(dst, ','), name...), ':'), value); err != nil {
			return dst, err
		}
	}
	return dst, nil
}

func (c *Conn) appendNotify(dst []byte, m *wire.Message) ([]byte, *fault.Error) {
	var members map[string]jsontext.Value
	err := jsonv2.Unmarshal(m.Value, &members)
	take := func(name string) jsontext.Value {
		defer delete(members, name)
		if value, given := members[name]; given {
			return value
		}
		return jsontext.Value("null")
	}
	var route string
	if err != nil || jsonv2.Unmarshal(take("route"), &route) != nil {
		return nil, fault.New(fault.InvalidInput, `a notification is {"route": text, "event", "data", ...}`)
	}
	event, data := take("event"), take("data")

	dst = etf.AppendBinary(key(envelope(dst, "notify", 4+len(members)), "route"), route)
	dst, eventErr := c.payloads.AppendTerm(c.specifiedAtom(dst, "event"), event)
	dst, dataErr := c.payloads.AppendTerm(key(dst, "data"), data)
	err = cmp.Or(eventErr, dataErr)
	for _, name := range slices.Sorted(maps.Keys(members)) {
		if err == nil { // These keys are binaries, so none is an atom that the peer lacks, or the frame's own :meta.
			dst, err = c.payloads.AppendTerm(etf.AppendBinary(dst, name), members[name])
		}
	}
	if err != nil {
		return nil, untranslatable("the notification", err)
	}
	return c.appendMeta(dst, m)
}
