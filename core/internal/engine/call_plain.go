package engine

import (
	"context"
	"errors"
	"time"

	jsonv2 "github.com/goccy/go-json/v2"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
)

// A plainCall is what a call needs when the peer has no extensions. On that
// wire a call and a subscription look alike, and one result looks like the
// first of many, so the caller has to work out when it is over.
// Conn.mu guards it.
type plainCall struct {
	operation, token string

	results     int
	onOwnStream bool // a result came on the stream that carried the request
	streamEnded bool
	timer       *time.Timer

	asked, answered bool // what the operation's type is
}

func (p *plainCall) stop() {
	if p.timer != nil {
		p.timer.Stop()
	}
}

// after calls f with Conn.mu held, unless another result or the end comes first.
func (call *Call) after(delay time.Duration, f func()) {
	p, results := call.plain, call.plain.results
	p.stop()
	p.timer = time.AfterFunc(delay, func() {
		call.conn.mu.Lock()
		defer call.conn.unlock()
		if !call.ended && p.results == results {
			f()
		}
	})
}

func (call *Call) notePlainResult(l *lane) {
	p := call.plain
	p.results++
	p.onOwnStream = p.onOwnStream || l == call.lane
	_, dialect := l.stream.(Dialect) // It always says when a subscription is complete.
	if call.once && call.lane.role == solo {
		call.lane.answeredOnce = call.id
	} else if !call.once && p.results == 1 && !dialect {
		call.after(linger, call.askType)
	}
}

// streamEnded handles the clean end of a call's own stream before the call's.
func (call *Call) streamEnded() {
	p := call.plain
	p.streamEnded = true
	switch {
	case p.onOwnStream && p.results == 1 && !p.answered:
		call.askType()
	case p.onOwnStream:
		call.giveUp(cutShort())
	case p.results == 0 && call.deadline.IsZero():
		// The answer may come on another stream, but not after any time at all.
		call.after(call.conn.host.CallTimeout, func() { call.giveUp(cutShort()) })
	}
}

func cutShort() *fault.Error {
	return fault.New(fault.Internal, "the peer ended the stream before the request was complete")
}

// askType settles whether a subscription's single result was all there is.
func (call *Call) askType() {
	c, p := call.conn, call.plain
	if p.asked {
		return
	}
	p.asked = true
	c.tasks.Go(func() {
		kind, _ := c.typeAtPeer(p.operation, p.token)
		single := kind != "" && !kind.Emits()
		c.mu.Lock()
		defer c.unlock()
		p.answered = true
		switch {
		case single && p.results == 1:
			call.cut(nil)
		case p.streamEnded && p.onOwnStream:
			call.giveUp(cutShort())
		}
	})
}

// askIfPub sends a held input stream only if the peer says that the operation
// takes one, as alkcall does. Any other plain peer would ignore the items.
func (call *Call) askIfPub(p *Params) {
	c, operation, token := call.conn, p.Operation, p.Token
	c.tasks.Go(func() {
		kind, err := c.typeAtPeer(operation, token)
		c.mu.Lock()
		defer c.unlock()
		switch {
		case call.ended:
		case kind.Receives():
			call.sendHeld()
		case err != nil && !err.Remote:
			call.cut(fault.New(fault.Unavailable, "cannot ask the peer whether it takes input streams: %w", err))
		default:
			call.cut(fault.New(fault.InvalidInput,
				"the peer lacks the input-streams extension, and does not declare %s to take a stream of items", fault.Quote(operation)))
		}
	})
}

// typeAtPeer returns "" if the peer will not say.
func (c *Conn) typeAtPeer(operation, token string) (registry.Type, *fault.Error) {
	input, _ := jsonv2.Marshal(map[string]string{"name": operation}) // checkParams has seen the name.
	output, err := c.Do(context.Background(), &Params{Operation: registry.SchemaOperation, Input: input, Token: token, plumbing: true})
	var summary registry.Summary
	if err == nil {
		_ = jsonv2.Unmarshal(output, &summary)
	}
	failure, _ := errors.AsType[*fault.Error](err)
	return summary.Type, failure
}
