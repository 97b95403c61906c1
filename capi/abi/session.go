package abi

// #include "bridge.h"
import "C"

import (
	"sync"

	"github.com/alknet-go/alknet/core"
	"github.com/alknet-go/alknet/internal/list"
)

type session struct {
	handle     handle
	node       *node
	core       *core.Session
	inNode     list.Link[member]
	operations scope

	// gate is read-locked while a request joins an operation, so that none does after its close event.
	gate   sync.RWMutex
	closed bool
}

//export goSessionOpen
func goSessionOpen(creator handle, out *handle, errOut **C.alknet_error) C.alknet_status {
	return guard(errOut, func() error {
		if out == nil {
			return isNull("session")
		}
		s := &session{handle: handles.reserve()}
		switch creator := handles.get(creator).(type) {
		case *node:
			s.node, s.core = creator, creator.core.NewSession()
		case *request:
			s.node, s.core = creator.caller.node, creator.core.NewSession()
		}
		if s.node != nil {
			handles.put(s.handle, s)
			if s.node.parts.join(&s.inNode, s) {
				*out = s.handle
				return nil
			}
			handles.remove(s.handle)
		}
		return invalidHandle(creator, "node or request")
	})
}

//export goUseSession
func goUseSession(h, sessionHandle handle, errOut **C.alknet_error) C.alknet_status {
	return guard(errOut, func() error {
		r, err := lookup[*request](h, "request")
		if err != nil {
			return err
		}
		s, err := lookup[*session](sessionHandle, "session")
		if err != nil || s.node != r.caller.node {
			return invalidHandle(sessionHandle, "session of the request's node")
		}
		r.core.UseSession(s)
		return nil
	})
}

// Lookup implements core.Environment.
func (s *session) Lookup(name string) *core.Registration {
	if handles.get(s.handle) == nil {
		return nil
	}
	return s.core.Lookup(name)
}

func (s *session) whileOpen(accept func(*core.Request)) func(*core.Request) {
	return func(r *core.Request) {
		s.gate.RLock()
		defer s.gate.RUnlock()
		if s.closed {
			_ = r.Fail(failure(core.CodeNotFound, "the operation's session has closed"))
		} else {
			accept(r)
		}
	}
}

func (s *session) shut() { _ = s.close(false) }

func (s *session) close(bool) error {
	if !handles.remove(s.handle) {
		return invalidHandle(s.handle, "session")
	}
	s.gate.Lock()
	s.closed = true
	s.gate.Unlock()
	s.operations.shut()
	go func() { // The node's close waits for the operations' last callbacks, and this does not.
		s.operations.wait()
		s.node.parts.leave(&s.inNode)
	}()
	return nil
}
