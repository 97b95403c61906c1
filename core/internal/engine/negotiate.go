package engine

import (
	"context"
	"errors"
	"slices"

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
	sharedStreamsExtension = "shared-streams"
	creditExtension        = "credit"
)

// A hello is both the input and the output of negotiation. Each side states
// what it has, and both work out the same agreement from the two.
type hello struct {
	Extensions    []string `json:"extensions"`
	MaxFrameBytes int      `json:"max_frame_bytes"`
}

// An agreement is what we may send. What we accept does not depend on it,
// because the peer's first frames under it can overtake its hello.
type agreement struct {
	made          bool
	sharedStreams bool
	credit        bool
	maxFrame      int
}

func (c *Conn) hello() []byte {
	text, _ := jsonv2.Marshal(hello{ // Strings and an int always encode.
		Extensions:    []string{sharedStreamsExtension, creditExtension},
		MaxFrameBytes: c.host.MaxFrameBytes,
	})
	return text
}

// Negotiate is the dialer's half. Any refusal means a plain peer.
func (c *Conn) Negotiate(ctx context.Context) error {
	output, err := c.Do(ctx, &Params{Operation: NegotiateOperation, Input: c.hello()})
	if refusal, ok := errors.AsType[*fault.Error](err); ok && refusal.Remote {
		return nil
	}
	if err == nil {
		_ = c.agree(output) // So does an answer that is no hello.
	}
	return err
}

// AnswerNegotiation is the other half, as a [Responder].
func AnswerNegotiation(r *Request) {
	if err := r.conn.agree(r.input); err != nil {
		_ = r.Fail(err)
	} else {
		_ = r.Respond(r.conn.hello())
	}
}

func (c *Conn) agree(text []byte) *fault.Error {
	theirs := hello{MaxFrameBytes: wire.DefaultMaxFrame}
	if err := jsonv2.Unmarshal(text, &theirs); err != nil || theirs.MaxFrameBytes < MinFrameLimit {
		return fault.New(fault.InvalidInput,
			`negotiation takes {"extensions": [names], "max_frame_bytes": %d or more}`, MinFrameLimit)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.agreed.made {
		return fault.New(fault.InvalidInput, "the connection has been negotiated already")
	}
	credit := slices.Contains(theirs.Extensions, creditExtension)
	c.agreed = agreement{
		made:   true,
		credit: credit,
		// Without credit, one stalled subscription would stall all that share its stream.
		sharedStreams: credit && slices.Contains(theirs.Extensions, sharedStreamsExtension),
		maxFrame:      min(c.host.MaxFrameBytes, theirs.MaxFrameBytes),
	}
	return nil
}

// Extensions returns the names of those in use.
func (c *Conn) Extensions() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	var names []string
	if c.agreed.sharedStreams {
		names = append(names, sharedStreamsExtension)
	}
	if c.agreed.credit {
		names = append(names, creditExtension)
	}
	return names
}

// AgreeLocally stands in for negotiation between two ends in one node.
func AgreeLocally(a, b *Conn) {
	// Neither can refuse a hello of our own making.
	_, _ = a.agree(b.hello()), b.agree(a.hello())
}
