package engine

import (
	"context"
	"errors"
	"time"

	jsonv2 "github.com/goccy/go-json/v2"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/wire"
)

// NegotiateOperation is what a dialer calls first.
const NegotiateOperation = registry.BuiltinNamespace + "/negotiate"

// MinFrameLimit is the lowest limit on frames that still lets every error through.
const MinFrameLimit = 4 << 10

const (
	// maxHello bounds what a peer's declarations can make us keep.
	maxHello = 64 << 10
	// nudgeInterval is how often a dialer makes itself heard over QUIC, whose own
	// keep-alives are too small to get a stateless reset from a restarted peer.
	nudgeInterval = time.Second
	minHeartbeat  = 25 * time.Millisecond
)

// A hello is both the input and the output of negotiation. Each side states
// what it has, and both work out the same agreement from the two.
type hello struct {
	Extensions    []string                    `json:"extensions"`
	MaxFrameBytes int                         `json:"max_frame_bytes"`
	CastWindow    int32                       `json:"cast_window"`
	Heartbeat     uint32                      `json:"heartbeat_ms"`
	Services      map[string]registry.Service `json:"services,omitempty"`
}

// An agreement is what we may send. What we accept does not depend on it,
// because the peer's first frames under it can overtake its hello.
type agreement struct {
	made bool

	sharedStreams, credit, inputStreams, casts, pieces, shortFrames, heartbeat, drain bool

	maxFrame int
	services map[string]registry.Service // the peer's
}

type extension struct {
	name  string
	inUse *bool
}

func (a *agreement) extensions() []extension {
	return []extension{
		{"shared-streams", &a.sharedStreams},
		{"credit", &a.credit},
		{"input-streams", &a.inputStreams},
		{"casts", &a.casts},
		{"pieces", &a.pieces},
		{"short-frames", &a.shortFrames},
		{"heartbeat", &a.heartbeat},
		{"drain", &a.drain},
	}
}

func (c *Conn) hello() []byte {
	ours := hello{
		MaxFrameBytes: c.host.MaxFrameBytes,
		CastWindow:    int32(c.host.castWindow()),                    //nolint:gosec // At most 1,024.
		Heartbeat:     uint32(c.host.IdleTimeout.Milliseconds() / 3), //nolint:gosec // At most a day.
		Services:      c.host.Services,
	}
	for _, e := range new(agreement).extensions() {
		ours.Extensions = append(ours.Extensions, e.name)
	}
	text, _ := jsonv2.Marshal(ours) // The services have been checked.
	return text
}

// Negotiate is the dialer's half. A refusal means a plain peer, unless it is one that takes no calls.
func (c *Conn) Negotiate(ctx context.Context) error {
	output, err := c.Do(ctx, &Params{Operation: NegotiateOperation, Input: c.hello(), plumbing: true})
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Remote && refusal.Code != fault.Unavailable {
		return nil
	}
	if err == nil {
		_ = c.agree(output) // So does an answer that is no hello.
	}
	return err
}

// AnswerNegotiation is the other half, as a [Responder].
func AnswerNegotiation(r *Request) {
	c := r.conn
	if err := c.agree(r.input); err != nil {
		_ = r.Fail(err)
	} else {
		_ = r.Respond(c.hello())
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.settle()
}

func (c *Conn) settle() {
	if !c.isSettled {
		c.isSettled = true
		close(c.settled)
	}
}

// AgreeOnCasts stands in for negotiation with a dialect, which has casts and no other extension.
func (c *Conn) AgreeOnCasts() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.agreed.made, c.agreed.casts = true, true
	c.settle()
}

func (c *Conn) agree(text []byte) *fault.Error {
	theirs := hello{MaxFrameBytes: wire.DefaultMaxFrame, CastWindow: 1024, Heartbeat: 5000}
	if len(text) > maxHello || jsonv2.Unmarshal(text, &theirs) != nil || theirs.MaxFrameBytes < MinFrameLimit {
		return fault.New(fault.InvalidInput,
			`negotiation takes {"extensions": [names], "max_frame_bytes": %d or more, "services": {...}}, in %d bytes`, MinFrameLimit, maxHello)
	}
	for name, service := range theirs.Services {
		if err := registry.CheckServiceSize(service); err != nil {
			return fault.New(fault.InvalidInput, "service %s: %w", fault.Quote(name), err)
		}
	}
	a := agreement{made: true, maxFrame: min(c.host.MaxFrameBytes, theirs.MaxFrameBytes), services: theirs.Services}
	for _, e := range a.extensions() {
		for _, name := range theirs.Extensions {
			*e.inUse = *e.inUse || name == e.name
		}
	}
	// Without credit, one stalled stream of items would stall all that share its lane.
	a.sharedStreams, a.inputStreams, a.casts = a.sharedStreams && a.credit, a.inputStreams && a.credit, a.casts && a.credit
	a.shortFrames = a.shortFrames && a.credit

	c.mu.Lock()
	defer c.unlock()
	if c.agreed.made {
		return fault.New(fault.InvalidInput, "the connection has been negotiated already")
	}
	c.agreed, c.castCredit, c.encoder.Short = a, int(theirs.CastWindow), a.shortFrames
	c.returnCastCredit()
	switch {
	case !a.heartbeat || c.closed != nil:
	case c.only != nil:
		c.transport.ExpectHeartbeats()
		c.beat(max(minHeartbeat, time.Duration(theirs.Heartbeat)*time.Millisecond))
	case c.Dialed && a.sharedStreams:
		c.beat(nudgeInterval)
	}
	return nil
}

func (c *Conn) beat(interval time.Duration) {
	c.heartbeat = time.AfterFunc(interval, func() {
		c.mu.Lock()
		defer c.unlock()
		if c.closed != nil {
			return
		}
		if l := c.laneFor(true); l != nil && l.backlog == 0 {
			l.notify(&wire.Message{Kind: wire.Pinged})
		}
		c.heartbeat.Reset(interval)
	})
}

// Extensions returns the names of those in use.
func (c *Conn) Extensions() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	var names []string
	for _, e := range c.agreed.extensions() {
		if *e.inUse {
			names = append(names, e.name)
		}
	}
	return names
}

// Services returns the agreement on each service that either side has declared.
func (c *Conn) Services() map[string]registry.Agreement {
	c.mu.Lock()
	defer c.mu.Unlock()
	agreements := make(map[string]registry.Agreement)
	for _, declared := range []map[string]registry.Service{c.host.Services, c.agreed.services} {
		for name := range declared {
			agreements[name] = registry.Agree(c.host.Services[name], c.agreed.services[name])
		}
	}
	return agreements
}

// wrongDirection returns why we, or else the peer, may not call an operation. It needs Conn.mu.
func (c *Conn) wrongDirection(operation string, weCall bool) *fault.Error {
	// A node's calls to itself cross no connection, so they have no direction.
	if len(c.host.Services)+len(c.agreed.services) == 0 || c.loop != nil {
		return nil
	}
	name := registry.Namespace(operation)
	ours, theirs := c.host.Services[name], c.agreed.services[name]
	switch {
	case name == registry.BuiltinNamespace:
		return nil
	case weCall:
		return registry.Refusal(name, ours, theirs)
	default:
		return registry.Refusal(name, theirs, ours)
	}
}
