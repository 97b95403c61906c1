package engine

import (
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/registry"
)

// Services returns the agreement on each service that either side has declared.
func (e *Endpoint) Services() map[string]registry.Agreement {
	e.mu.Lock()
	defer e.mu.Unlock()
	agreements := make(map[string]registry.Agreement)
	for _, declared := range []map[string]registry.Service{e.node.Services, e.peerServices} {
		for name := range declared {
			agreements[name] = registry.Agree(e.node.Services[name], e.peerServices[name])
		}
	}
	return agreements
}

// wrongDirection returns why we, or else the peer, may not call an operation. It needs the mutex.
func (e *Endpoint) wrongDirection(operation string, weCall bool) *fault.Error {
	// A node's calls to itself have no direction.
	if len(e.node.Services)+len(e.peerServices) == 0 || e.self {
		return nil
	}
	name := registry.Namespace(operation)
	ours, theirs := e.node.Services[name], e.peerServices[name]
	switch {
	case name == registry.BuiltinNamespace:
		return nil
	case weCall:
		return registry.Refusal(name, ours, theirs)
	default:
		return registry.Refusal(name, theirs, ours)
	}
}
