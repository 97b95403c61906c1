package engine

import (
	"slices"
	"strings"

	"github.com/alknet-go/alknet/core/internal/registry"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/trust"
)

// external returns the operation that the peer reaches by a name, or nil. To
// the wire, an internal one is the same as an absent one.
func (c *Conn) external(name string) *Entry {
	entry := c.host.Registry.Lookup(name)
	if entry == nil {
		entry = c.origin.Imports.Lookup(name)
	}
	if entry == nil {
		entry = c.host.Shared.Lookup(name)
	}
	if entry == nil || entry.Internal {
		return nil
	}
	return entry
}

// TypeOf returns the type of the operation that the peer reaches by a name, or "".
func (c *Conn) TypeOf(name string) registry.Type {
	if entry := c.external(name); entry != nil {
		return entry.Type
	}
	return ""
}

// callable returns an operation if the request's caller may call it, or nil.
func (r *Request) callable(name string) *Entry {
	c := r.conn
	entry := c.external(name)
	if entry == nil || entry.Plumbing || trust.Check(&entry.Access, r.caller) != nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.wrongDirection(name, false) != nil {
		return nil
	}
	return entry
}

// List answers services/list, in order of name.
func (r *Request) List() registry.Listing {
	host := r.conn.host
	names := slices.Concat(host.Registry.Names(), r.conn.origin.Imports.Names(), host.Shared.Names())
	slices.Sort(names)
	var listing registry.Listing
	for _, name := range slices.Compact(names) {
		if entry := r.callable(name); entry != nil {
			summary := entry.Summary()
			if r.conn.wordForPeer(&summary.Type) {
				listing.Operations = append(listing.Operations, summary)
			}
		}
	}
	return listing
}

// Describe answers services/schema.
func (r *Request) Describe(name string) (*registry.Description, error) {
	name = strings.TrimPrefix(name, "/")
	entry := r.callable(name)
	if entry == nil {
		return nil, registry.NotFound(name)
	}
	description := entry.Description()
	r.conn.wordForPeer(&description.Type)
	return description, nil
}

// wordForPeer puts a type in the peer's terms, and reports whether it has any
// for it. alkcall imports nothing from a listing with a type that it does not know.
func (c *Conn) wordForPeer(kind *registry.Type) bool {
	if c.transport == nil || c.transport.Protocol() != transport.AlkcallALPN {
		return true
	}
	if *kind == registry.Subscription {
		*kind = "sub"
	}
	return *kind != registry.Duplex
}
