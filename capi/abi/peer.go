package abi

// #include "bridge.h"
import "C"

import (
	"context"
	"log/slog"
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
	scope    scope // its calls, requests and events
	handlers slots // its on_request callbacks that are running

	attached   sync.Once
	connection atomic.Pointer[core.Peer] // nil while it is being dialed
	events     peerEvents
	gone       chan struct{} // closed after its last disconnect, or a dial that failed

	dialed     bool
	dialing    sync.WaitGroup
	cancelDial context.CancelFunc

	closing closing
}

func (p *peer) init(n *node, h handle) *peer {
	p.node, p.handle, p.gone = n, h, make(chan struct{})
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
		if connection.IsIndirect() { // It has no events, so nothing else would retire it.
			defer func() { go p.departWith(connection) }()
		}
		behind := !p.dialed && n.departed.Load() >= maxDeparted
		if behind {
			slog.New(&n.log).Warn("refused a connection, because too many closed ones have unread events or unended requests",
				"address", connection.Address(), "limit", maxDeparted)
		}
		if behind || (!p.dialed && !p.enlist()) {
			p.scope.shut()
			go func() { _ = connection.Close() }() // It waits for the goroutine that we may be on.
			return
		}
		if !connection.IsIndirect() && p.events.open(&p.events, &n.observer, &p.scope) {
			p.events.release()
		}
	})
}

func (p *peer) isSelf() bool { return p == &p.node.self }

// depart follows a peer's end. One that was not dialed is retired as soon as the host is done with it.
func (p *peer) depart() {
	close(p.gone)
	if !p.dialed {
		p.node.departed.Add(1)
		p.scope.seal()
		p.retire()
		p.node.departed.Add(-1)
	}
}

func (p *peer) departWith(connection *core.Peer) {
	<-connection.Done()
	p.depart()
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
			<-p.gone
		}
		p.scope.shut()
		p.retire()
	})
}

// target resolves the handle that a call is made on.
func target(h handle) (*peer, core.Target, error) {
	switch object := handles.get(h).(type) {
	case *node:
		if !object.closing.begun.Load() {
			return &object.self, object.core.Local(), nil
		}
	case *request: // Its calls may outlive its connection.
		return &object.caller.node.self, object.core, nil
	case *peer:
		if connection := object.connection.Load(); connection == nil {
			return nil, nil, failure(core.CodeUnavailable, "the peer is not connected yet")
		} else if !object.closing.begun.Load() {
			return object, connection, nil
		}
	}
	return nil, nil, invalidHandle(h, "peer, node or request")
}

func (p *peer) info() map[string]any {
	info := map[string]any{
		"address": nil, "fingerprint": nil, "dialed": p.dialed, "state": "connecting", "extensions": []string{}, "services": struct{}{},
	}
	if connection := p.connection.Load(); connection != nil {
		info["address"] = connection.Address()
		info["fingerprint"] = orNull(connection.Fingerprint())
		info["state"] = connection.State()
		info["extensions"] = connection.Extensions()
		info["services"] = connection.Services()
		if connection.IsIndirect() {
			info["indirect"] = true
		}
		if replicas := connection.Replicas(); replicas != nil {
			info["replicas"] = describeReplicas(replicas)
		}
	}
	return info
}

func describeReplicas(replicas []core.Replica) []map[string]any {
	all := make([]map[string]any, len(replicas))
	for i, replica := range replicas {
		all[i] = map[string]any{"address": replica.Address, "state": replica.State, "error": nil}
		if replica.Err != nil {
			all[i]["error"] = replica.Err.Error()
		}
	}
	return all
}
