package main

// #include "bridge.h"
import "C"

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/alknet-go/alknet/core"
	"github.com/alknet-go/alknet/internal/list"
)

// maxDeparted bounds the accepted peers that have gone while the host still has
// their events to take or their requests to end. Beyond it, new ones are refused.
const maxDeparted = 4096

type peer struct {
	handle   handle
	node     *node
	inNode   list.Link[member]
	scope    scope // its calls, requests and presence
	handlers slots // its on_request callbacks that are running

	attached   sync.Once
	connection atomic.Pointer[core.Peer] // nil while it is being dialed
	presence   presence

	dialed     bool
	dialing    sync.WaitGroup
	cancelDial context.CancelFunc

	closing closing
}

func (p *peer) init(n *node, h handle) *peer {
	p.node, p.handle = n, h
	// One peer gets half of the handlers, which leaves the rest for the others.
	p.handlers.init((cap(n.threads.handlers.taken) + 1) / 2)
	return p
}

// enlist gives p its handle, unless its node is closing.
func (p *peer) enlist() bool {
	handles.put(p.handle, p)
	if !p.node.peers.join(&p.inNode, p) {
		handles.remove(p.handle)
		return false
	}
	return true
}

// peerOf returns the peer for a connection, whether its first request or the
// news of it comes first.
func (n *node) peerOf(connection *core.Peer) *peer {
	if connection.IsLocal() {
		return &n.self
	}
	p, _ := connection.Value().(*peer)
	p.attach(connection)
	return p
}

func (p *peer) attach(connection *core.Peer) {
	p.attached.Do(func() {
		n := p.node
		p.connection.Store(connection)
		if !p.dialed && (n.departed.Load() >= maxDeparted || !p.enlist()) {
			p.scope.shut()
			go func() { _ = connection.Close() }() // It waits for the goroutine that we may be on.
			return
		}
		p.presence.peer = p
		if p.presence.open(&p.presence, &n.observer, &p.scope) {
			p.presence.Wake()
			p.presence.release()
		}
		go p.watch(connection)
	})
}

// watch reports the end of the connection. An accepted peer is then retired, as
// soon as the host is done with it.
func (p *peer) watch(connection *core.Peer) {
	<-connection.Done()
	p.presence.Wake()
	if p.dialed {
		return
	}
	p.node.departed.Add(1)
	p.scope.seal()
	p.retire()
	p.node.departed.Add(-1)
}

func (p *peer) retire() {
	p.scope.wait()
	handles.remove(p.handle)
	p.node.peers.leave(&p.inNode)
}

func (p *peer) shut() { _ = p.close(false) }

func (p *peer) close(mayWait bool) error {
	return p.closing.run(mayWait, func() {
		if p.dialed {
			p.cancelDial()
			p.dialing.Wait()
		}
		if connection := p.connection.Load(); connection != nil {
			_ = connection.Close()
		}
		p.scope.shut()
		p.retire()
	})
}

// target resolves the handle that a call is made on.
func target(h handle) (*peer, *core.Peer, error) {
	switch object := handles.get(h).(type) {
	case *node:
		if !object.closing.begun.Load() {
			return &object.self, object.core.Local(), nil
		}
	case *peer:
		if connection := object.connection.Load(); connection == nil {
			return nil, nil, failure(core.CodeUnavailable, "the peer is not connected yet")
		} else if !object.closing.begun.Load() {
			return object, connection, nil
		}
	}
	return nil, nil, invalidHandle(h, "peer or node")
}

func (p *peer) info() map[string]any {
	info := map[string]any{"address": nil, "fingerprint": nil, "dialed": p.dialed, "connected": false, "extensions": []string{}}
	if connection := p.connection.Load(); connection != nil {
		info["address"] = connection.RemoteAddr()
		info["fingerprint"] = orNull(connection.Fingerprint())
		info["connected"] = connection.Err() == nil
		info["extensions"] = connection.Extensions()
	}
	return info
}

// A presence is the source of a peer's connect and disconnect events.
type presence struct {
	mailbox
	peer      *peer
	announced bool
	finished  atomic.Bool
}

func (s *presence) next() (event, bool) {
	p := s.peer
	if !s.announced {
		s.announced = true
		return event{kind: C.ALKNET_EVENT_CONNECT, handle: p.handle, data: describe(p)}, false
	}
	closed := p.connection.Load().Err()
	if closed == nil {
		return event{}, s.finished.Load()
	}
	reason := failure(core.CodeInternal, "connection closed: %v", errors.Unwrap(closed))
	return event{kind: C.ALKNET_EVENT_DISCONNECT, handle: p.handle, err: reason}, true
}

func (s *presence) finish() { s.finished.Store(true) }
