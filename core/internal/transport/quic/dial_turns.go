package quic

import (
	"context"
	"net/netip"
	"sync"
)

// maxDials bounds the process's handshakes with one address. Thousands at once
// would slow each other down until all timed out, and overflow the listener's queue.
const maxDials = 128

var dialTurns = struct {
	sync.Mutex
	queues map[netip.AddrPort]*dialQueue
}{queues: make(map[netip.AddrPort]*dialQueue)}

type dialQueue struct {
	turns chan struct{}
	users int // dials that have a turn or wait for one; guarded by dialTurns
}

// takeTurn waits until a handshake with remote may begin, and returns how to end the turn.
func takeTurn(ctx context.Context, remote netip.AddrPort) (end func(), err error) {
	dialTurns.Lock()
	queue := dialTurns.queues[remote]
	if queue == nil {
		queue = &dialQueue{turns: make(chan struct{}, maxDials)}
		dialTurns.queues[remote] = queue
	}
	queue.users++
	dialTurns.Unlock()

	leave := func() {
		dialTurns.Lock()
		defer dialTurns.Unlock()
		if queue.users--; queue.users == 0 {
			delete(dialTurns.queues, remote)
		}
	}
	select {
	case queue.turns <- struct{}{}:
		return func() { <-queue.turns; leave() }, nil
	case <-ctx.Done():
		leave()
		return nil, ctx.Err()
	}
}
