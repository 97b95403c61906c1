package engine

import (
	"cmp"
	"context"
	"encoding/json"

	jsonv2 "github.com/goccy/go-json/v2"

	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/trust"
)

// IdentifyOperation is the name of the host's identity provider. It is served
// like an operation, so that every language has it, but only the engine can call it.
const IdentifyOperation = registry.BuiltinNamespace + "/identify"

// A Claim is the input of [IdentifyOperation]. Package core documents each field.
type Claim struct {
	Fingerprint string          `json:"fingerprint,omitempty"`
	Token       string          `json:"token,omitempty"`
	Auth        json.RawMessage `json:"auth,omitempty"`
}

// credentials are what a connection has shown. Conn.mu guards them.
type credentials struct {
	// handshakeToken is looked up for each request, so that the table can revoke it.
	handshakeToken string
	// provided is the provider's word on the connection, once asked is set.
	provided *trust.Identity
	asked    bool
	// identifying has room for the one request that asks on behalf of all.
	identifying chan struct{}
}

// knownCaller returns the caller if the provider need not be asked. It needs Conn.mu.
func (c *Conn) knownCaller(token string) (caller *trust.Identity, known bool) {
	table, hasProvider := c.host.Identities.Load(), c.host.Provider.Load() != nil
	if caller = table.ByToken(token); caller != nil || token != "" && hasProvider {
		return caller, caller != nil
	}
	if caller = table.ByToken(c.handshakeToken); caller == nil && !c.asked {
		caller = c.provided // It is the provider's word on a handshake's credentials.
	}
	caller = cmp.Or(caller, table.ByFingerprint(c.Fingerprint), c.provided)
	return caller, caller != nil || !hasProvider || c.asked || c.Fingerprint == ""
}

// identify finds the caller with the provider's help.
func (c *Conn) identify(ctx context.Context, token string) (*trust.Identity, error) {
	if token != "" {
		if caller, err := c.ask(ctx, Claim{Token: token}); caller != nil || err != nil {
			return caller, err
		}
	}
	select {
	case c.identifying <- struct{}{}:
		defer func() { <-c.identifying }()
	case <-ctx.Done():
		return nil, Cancelled(ctx.Err())
	}
	c.mu.Lock()
	caller, known := c.knownCaller("")
	c.mu.Unlock()
	if known {
		return caller, nil
	}
	caller, err := c.ask(ctx, Claim{Fingerprint: c.Fingerprint})
	c.mu.Lock()
	defer c.mu.Unlock()
	c.provided, c.asked = caller, err == nil
	return caller, err
}

// Authenticate takes the credentials of a handshake, and returns the
// connection's identity, or nil.
func (c *Conn) Authenticate(ctx context.Context, claim Claim) (caller *trust.Identity, err error) {
	if len(claim.Auth) > 0 && c.host.Identities.Load().ByToken(claim.Token) == nil && c.host.Provider.Load() != nil {
		if caller, err = c.ask(ctx, claim); err != nil {
			return nil, err
		}
	}
	c.mu.Lock()
	c.handshakeToken, c.provided = claim.Token, caller
	c.mu.Unlock()
	return c.identify(ctx, "")
}

func (c *Conn) ask(ctx context.Context, claim Claim) (*trust.Identity, error) {
	input, err := json.Marshal(claim)
	if err == nil {
		input, err = c.nested().Do(ctx, &Params{Operation: IdentifyOperation, Input: input, entry: c.host.Provider.Load(), plumbing: true})
	}
	if failure, ok := err.(*fault.Error); ok { //nolint:errorlint // Do does not wrap it.
		// The provider's own words could hold the token.
		failed := fault.New(failure.Class(), "the caller's identity could not be checked")
		failed.Retryable = failure.Retryable
		return nil, failed
	}
	var caller *trust.Identity
	if err != nil || jsonv2.Unmarshal(input, &caller) != nil || caller != nil && caller.ID == "" {
		c.host.Log.Error(`the identity provider must give null or {"id", "scopes", "resources"}`)
		return nil, handlerFailed()
	}
	return caller, nil
}
