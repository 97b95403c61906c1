package engine

import (
	"context"
	"strings"
	"time"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
)

// maxNesting is how deep nested calls go.
const maxNesting = 64

// A Layer is somewhere to look for an operation.
type Layer = registry.Layer[Responder]

// UseSession puts a layer first in the environment of the request's nested
// calls, and of theirs.
func (r *Request) UseSession(session Layer) {
	r.conn.mu.Lock()
	defer r.conn.mu.Unlock()
	r.session = &session
}

// resolve looks a name up in the request's environment.
func (r *Request) resolve(name string, session *Layer) *Entry {
	if !registry.Matches(r.entry.Reach, name) {
		return nil
	}
	host := r.conn.host
	// No overlay can take a curated name, so that layer may as well come first.
	layers := [...]Layer{&host.Registry, nil, &r.conn.origin.Imports, &host.Shared}
	if session != nil {
		layers[1] = *session
	}
	for _, layer := range layers {
		if layer == nil {
			continue
		}
		if entry := layer.Lookup(name); entry != nil && !entry.Plumbing {
			return entry
		}
	}
	return nil
}

// Start invokes an operation with the authority of the request's own, and not
// with its caller's. The end of the request aborts the call, unless it is to
// continue running.
func (r *Request) Start(p *Params, w Waker) (*Call, *fault.Error) {
	if err := r.adopt(p); err != nil {
		r.conn.host.Called.count(err)
		return nil, err
	}
	return r.conn.origin.nested().Start(p, w)
}

// adopt makes p the parameters of a child.
func (r *Request) adopt(p *Params) *fault.Error {
	r.conn.mu.Lock()
	over, session := r.err, r.session
	r.conn.mu.Unlock()
	depth := 0
	for ancestor := r; ancestor != nil; ancestor = ancestor.parent {
		if depth++; over == nil && ancestor.cancelled.Load() {
			over = errAnswered
		}
	}
	name := strings.TrimPrefix(p.Operation, "/")
	switch {
	case over != nil && over.Code == fault.Timeout:
		return timedOut()
	case over != nil:
		return fault.Because(context.Canceled, fault.Aborted, "the request is over, so it starts no more calls")
	case depth > maxNesting:
		return &fault.Error{Code: fault.OverCapacity, Message: "calls are nested deeper than 64"}
	case p.Token != "":
		return fault.New(fault.InvalidInput, "a nested call takes no token: it has its operation's authority")
	case p.Mode == Cast:
		return fault.New(fault.InvalidInput, "a nested call cannot be a cast; let it continue running instead")
	}
	if p.entry = r.resolve(name, session); p.entry == nil {
		return registry.NotFound(name)
	}

	p.parent, p.session = r, session
	if !p.ContinueRunning {
		p.LimitDeadline(r.deadline)
		p.cascade = requestContext{r}.standard(true)
	}
	return nil
}

// nested returns the loop for the nested calls of the connection's requests.
// Each connection has its own, so that its limits bound what a peer can cause.
func (c *Conn) nested() *Conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.nest == nil {
		c.nest = NewLoop(c.host, Options{Owner: c.Owner})
		c.nest.origin = c
	}
	return c.nest
}

// A child is what a nested call knows of its parent.
type child struct {
	parent *Request
	// stopCascade is nil if it continues running.
	stopCascade func() bool
}

func (call *Call) joinParent(p *Params) *fault.Error {
	call.child = &child{parent: p.parent}
	if p.ContinueRunning {
		return call.conn.host.adoptChild(&call.flight)
	}
	ctx := p.cascade
	call.child.stopCascade = context.AfterFunc(ctx, func() { call.Abort(ctx.Err()) })
	return nil
}

// outlivesParent reports whether the host's abort is only its parent's end
// reaching it, which a child that continues running does not heed.
func (call *Call) outlivesParent() bool {
	if call.child == nil || call.child.stopCascade != nil || call.out != nil && !call.out.closed {
		return false
	}
	parent := call.child.parent
	return parent.over.Load() || !parent.deadline.IsZero() && !time.Now().Before(parent.deadline)
}
