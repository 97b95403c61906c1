package registry

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/alknet-go/alknet/core/internal/fault"
)

// A Direction says which part a node takes in a service's calls.
type Direction string

// Package core documents each.
const (
	Both      Direction = "both"
	Caller    Direction = "caller"
	Responder Direction = "responder"
)

// A Service is what a node declares about the operations of one namespace.
type Service struct {
	// Direction is by default both.
	Direction Direction `json:"direction,omitempty"`
	// Versions are those that the node speaks. With none, any will do.
	Versions []int    `json:"versions,omitempty"`
	Features []string `json:"features,omitempty"`
}

// CheckService reports what is wrong with the declaration of the service with that name.
func CheckService(name string, s Service) error {
	switch {
	case checkName(name) != nil || Namespace(name) != name || name == BuiltinNamespace:
		return errors.New(`a service's name is one segment, other than "services"`)
	case !slices.Contains([]Direction{"", Both, Caller, Responder}, s.Direction):
		return fmt.Errorf("direction %.40q is not caller, responder or both", s.Direction)
	case slices.ContainsFunc(s.Versions, func(version int) bool { return version < 1 }):
		return errors.New("a version is 1 or more")
	}
	return CheckServiceSize(s)
}

// CheckServiceSize keeps [Agree] cheap, whatever a peer declares.
func CheckServiceSize(s Service) error {
	const most = 64
	if len(s.Versions) > most || len(s.Features) > most {
		return fmt.Errorf("it has more than %d versions or features", most)
	}
	return nil
}

// An Agreement is what two nodes' declarations of a service come to.
type Agreement struct {
	// Version is the highest that both speak. It is zero if neither names any, or they share none.
	Version int `json:"version"`
	// Features are those that both have.
	Features []string `json:"features"`
	// CanCall and CanRespond say what this node may do.
	CanCall    bool `json:"can_call"`
	CanRespond bool `json:"can_respond"`
}

// Agree compares our declaration with the peer's.
func Agree(ours, theirs Service) Agreement {
	var a Agreement
	for _, version := range slices.Concat(ours.Versions, theirs.Versions) {
		if version > a.Version && ours.speaks(version) && theirs.speaks(version) {
			a.Version = version
		}
	}
	if a.Version == 0 && len(ours.Versions) > 0 {
		return a
	}
	for _, feature := range ours.Features {
		if slices.Contains(theirs.Features, feature) {
			a.Features = append(a.Features, feature)
		}
	}
	a.CanCall = ours.Direction != Responder && theirs.Direction != Caller
	a.CanRespond = ours.Direction != Caller && theirs.Direction != Responder
	return a
}

func (s Service) speaks(version int) bool {
	return len(s.Versions) == 0 || slices.Contains(s.Versions, version)
}

// Refusal returns why one side may not call the other's service, or nil.
func Refusal(name string, calling, called Service) *fault.Error {
	calling.Features = nil // They have no say in it.
	a := Agree(calling, called)
	if a.CanCall {
		return nil
	}
	sides := fmt.Sprintf("the calling side's direction is %.40q and the called side's is %.40q",
		cmp.Or(calling.Direction, Both), cmp.Or(called.Direction, Both))
	switch {
	case a.CanRespond:
		return fault.New(fault.DirectionNotSupported, "service %s is not called in this direction: %s", fault.Quote(name), sides)
	case a.Version == 0 && len(calling.Versions) > 0:
		return fault.New(fault.IncompatibleDirection, "service %s has no common version: the calling side has %.100s and the called side %.100s",
			fault.Quote(name), fmt.Sprint(calling.Versions), fmt.Sprint(called.Versions))
	default:
		return fault.New(fault.IncompatibleDirection, "service %s cannot be called in either direction: %s", fault.Quote(name), sides)
	}
}
