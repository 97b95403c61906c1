package core

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"github.com/alknet-go/alknet/core/internal/credentials"
	"github.com/alknet-go/alknet/core/internal/engine"
	"github.com/alknet-go/alknet/core/internal/trust"
)

// An Identity is who a caller is: an ID, Scopes, and Resources, which has the
// permitted actions for each type of resource.
type Identity = trust.Identity

// Access is what an operation requires of its caller: all of RequiredScopes, one
// of RequiredScopesAny, and ResourceAction among its Resources[ResourceType].
// The zero value requires nothing, not even an identity.
type Access = trust.Access

// An Authority is what an operation acts as when it invokes others: a Label,
// which they see as their caller's ID, with Scopes and Resources.
type Authority = trust.Authority

// A Secret is text that cannot be printed, logged or serialised. Its Reveal
// method returns the text.
type Secret = trust.Secret

// NewSecret wraps text.
func NewSecret(text string) Secret { return trust.NewSecret(text) }

// An IdentityEntry gives an identity to whoever shows one of its certificates or tokens.
type IdentityEntry struct {
	ID        string              `json:"id"`
	Scopes    []string            `json:"scopes"`
	Resources map[string][]string `json:"resources"`

	// Fingerprints are pins, as [Node.Fingerprint] gives them.
	Fingerprints []string `json:"fingerprints"`
	// Tokens are hashed at once, and not kept.
	Tokens []string `json:"tokens"`
	// TokenHashes are SHA-256 digests in hexadecimal, which keep tokens out of a configuration.
	TokenHashes []string `json:"token_hashes"`
}

// Credentials are what an identity provider is asked about: the Fingerprint of
// a connection's certificate, or the Token of a request. For an RpcEx handshake,
// Auth is the whole value that the client sent, as JSON, beside its Token if it has one.
type Credentials = engine.Claim

func newTable(entries []IdentityEntry) (*trust.Table, error) {
	table := new(trust.Table)
	for _, entry := range entries {
		if err := entry.addTo(table); err != nil {
			return nil, fmt.Errorf("identity %q: %w", entry.ID, err)
		}
	}
	return table, nil
}

func (e *IdentityEntry) addTo(table *trust.Table) (err error) {
	pins := make([]string, len(e.Fingerprints))
	for i, text := range e.Fingerprints {
		if pins[i], err = credentials.ParsePin(text); err != nil {
			return err
		}
	}
	var digests []trust.Digest
	for _, token := range e.Tokens {
		if token == "" {
			return errors.New("a token is empty")
		}
		digests = append(digests, sha256.Sum256([]byte(token)))
	}
	for _, text := range e.TokenHashes {
		digest, err := hex.DecodeString(text)
		if err != nil || len(digest) != sha256.Size {
			return errors.New("a token's hash is 64 hexadecimal digits")
		}
		digests = append(digests, trust.Digest(digest))
	}
	return table.Add(&Identity{ID: e.ID, Scopes: e.Scopes, Resources: e.Resources}, pins, digests)
}

// RegisterIdentityProvider is [Config.IdentityProvider] as [Node.Register] is [Handle].
// Each request's input is [Credentials], and its output an [Identity] or null.
func (n *Node) RegisterIdentityProvider(respond func(*Request)) error {
	entry, err := n.addControl(Operation{Name: engine.IdentifyOperation, Internal: true}, responder(respond))
	if err == nil {
		n.engine.Provider.Store(entry)
	}
	return err
}

// provide keeps the token out of the log, should the provider put it in an error.
func provide(provider func(context.Context, Credentials) (*Identity, error)) func(context.Context, Credentials) (*Identity, error) {
	return func(ctx context.Context, shown Credentials) (identity *Identity, err error) {
		defer func() {
			if value := recover(); value != nil {
				err = engine.Panic(value)
			}
			if coded, ok := errors.AsType[*Error](err); ok && coded != nil {
				err = &Error{Code: coded.Code, Retryable: coded.Retryable}
			} else if err != nil {
				text := err.Error()
				for _, secret := range []string{string(shown.Auth), shown.Token} {
					if secret != "" {
						text = strings.ReplaceAll(text, secret, "[token]")
					}
				}
				err = errors.New(text)
			}
		}()
		return provider(ctx, shown)
	}
}
