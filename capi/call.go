package main

// #include "bridge.h"
import "C"

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"sync/atomic"

	"github.com/alknet-go/alknet/core"
)

// A call is an asynchronous call or a subscription, and the source of its events.
type call struct {
	mailbox
	receiver  sink
	handle    handle
	subscribe bool
	stream    *core.Stream

	paused   atomic.Bool
	finished atomic.Bool // abort at the next turn
	declined bool        // on_item returned false
}

// callArguments are what every way of calling takes.
type callArguments struct {
	peer       *peer
	connection *core.Peer
	operation  string
	input      json.RawMessage
	options    [3]core.CallOption
}

func (a *callArguments) read(h handle, operation, input C.alknet_bytes, options *C.alknet_call_options) error {
	var errs [4]error
	var meta []byte
	a.peer, a.connection, errs[0] = target(h)
	a.operation, errs[1] = required(operation, "operation")
	a.input, errs[2] = borrow(input, "input")
	meta, errs[3] = borrow(options.meta, "meta")
	a.options = [...]core.CallOption{
		core.WithTimeout(milliseconds(options.timeout_ms)),
		core.WithMeta(meta),
		core.WithCallToken(C.GoString(options.token)),
	}
	return cmp.Or(errs[:]...)
}

//export goCall
func goCall(h handle, operation, input C.alknet_bytes, options *C.alknet_call_options, out *C.alknet_bytes, errOut **C.alknet_error) C.alknet_status {
	return guard(errOut, func() error {
		var a callArguments
		if err := a.read(h, operation, input, options); err != nil {
			return err
		}
		output, err := core.Call[json.RawMessage](context.Background(), a.connection, a.operation, a.input, a.options[:]...)
		if err != nil {
			return err
		}
		return handOut(output, out)
	})
}

//export goStart
func goStart(
	subscribe C.bool, h handle, operation, input C.alknet_bytes, options *C.alknet_call_options,
	receiver *C.bridge_sink, out *handle, errOut **C.alknet_error,
) C.alknet_status {
	pace.enter()
	defer pace.leave()
	return guard(errOut, func() error {
		var a callArguments
		err := a.read(h, operation, input, options)
		if err != nil {
			return err
		}
		c := &call{handle: handles.reserve(), subscribe: bool(subscribe)}
		if err = c.receiver.init(a.peer.node, receiver); err != nil {
			return err
		}
		if !c.open(c, &c.receiver, &a.peer.scope) {
			return failure(core.CodeUnavailable, "the peer or the queue has closed")
		}
		if c.subscribe {
			c.stream, err = a.connection.StartSubscription(a.operation, a.input, &c.mailbox, a.options[:]...)
		} else {
			c.stream, err = a.connection.Start(a.operation, a.input, &c.mailbox, a.options[:]...)
		}
		if err != nil {
			c.leave()
			return err
		}
		handles.put(c.handle, c)
		setHandle(out, c.handle)
		c.release()
		return nil
	})
}

//export goSetPaused
func goSetPaused(h handle, paused C.bool) C.alknet_status {
	return guard(nil, func() error {
		c, err := lookup[*call](h, "call")
		if err != nil {
			return err
		}
		if c.paused.Swap(bool(paused)) {
			c.Wake()
		}
		return nil
	})
}

func (c *call) abort() error {
	pace.enter()
	defer pace.leave()
	c.finish()
	c.stream.Abort() // Not left to the next turn, which a blocked callback would delay.
	c.Wake()
	return nil
}

func (c *call) decline() {
	c.declined = true
	c.finish()
}

func (c *call) finish() { c.finished.Store(true) }

func (c *call) next() (event, bool) {
	if c.finished.Load() {
		c.stream.Abort()
	} else if c.paused.Load() {
		return event{}, false
	}
	data, err := c.stream.Poll()
	switch {
	case data == nil && err == nil:
		return event{}, false
	case data != nil && c.subscribe:
		return event{kind: C.ALKNET_EVENT_ITEM, handle: c.handle, data: data}, false
	case c.declined:
		err = failure(core.CodeAborted, "aborted")
	case err == io.EOF: //nolint:errorlint // A failure that wraps it is not the end.
		err = nil
	}
	handles.remove(c.handle)
	return event{kind: C.ALKNET_EVENT_DONE, handle: c.handle, data: data, err: err}, true
}
