package core

import (
	"fmt"
	"slices"

	"github.com/alknet-go/alknet/core/internal/registry"
)

// A Direction says which part a node takes in a service's calls.
type Direction = registry.Direction

const (
	// DirectionBoth calls the service and serves it.
	DirectionBoth = registry.Both
	// DirectionCaller only calls it.
	DirectionCaller = registry.Caller
	// DirectionResponder only serves it.
	DirectionResponder = registry.Responder
)

// A Service is what a node declares about the operations that share a first
// segment: its Direction, by default [DirectionBoth]; the Versions that it speaks, by
// default any; and its Features.
type Service = registry.Service

// An Agreement is what two nodes' declarations of a service come to: the highest
// common Version, the common Features, and whether this node CanCall and CanRespond.
type Agreement = registry.Agreement

// Services returns the agreement on each service that either side has declared.
// A plain peer declares none.
func (p *Peer) Services() map[string]Agreement { return p.current().endpoint.Services() }

func copyServices(services map[string]Service) (map[string]Service, error) {
	copied := make(map[string]Service, len(services))
	for name, service := range services {
		if err := registry.CheckService(name, service); err != nil {
			return nil, fmt.Errorf("service %q: %w", name, err)
		}
		service.Versions, service.Features = slices.Clone(service.Versions), slices.Clone(service.Features)
		copied[name] = service
	}
	return copied, nil
}
