package engine

import (
	"slices"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/wire"
)

const (
	// largeFrame is the size above which a frame goes in pieces, if the peer takes them.
	largeFrame = 64 << 10
	// bulkTurn is how much of one is written before the small frames get their turn.
	bulkTurn = 4 * wire.PieceSize
)

// bulk holds the frames that a lane sends in pieces, in order: the large ones,
// and those that must not overtake them.
type bulk struct {
	queue   []bulkFrame
	written int            // of the first
	bytes   int            // of all
	byID    map[string]int // how many each flight has
}

type bulkFrame struct {
	id     string
	pieces []byte
	after  int // what the lane must have written of its chunks
}

func (l *lane) goesInBulk(id string, size int) bool {
	return size > largeFrame && l.conn.agreed.pieces || len(l.bulk.queue) > 0 && l.bulk.byID[id] > 0
}

// backlogFor returns how many bytes a flight's next frame would wait behind.
func (l *lane) backlogFor(id string, size int) int {
	if l.goesInBulk(id, size) {
		return l.bulk.bytes
	}
	return l.backlog - l.bulk.bytes
}

func (l *lane) queueBulk(id string, frame wire.Frame, share budget.Share) *fault.Error {
	b, size := &l.bulk, frame.PiecesLen()
	if !l.conn.account.Reserve(size, share) {
		return overBudget(frame.Len())
	}
	if b.byID == nil {
		b.byID = make(map[string]int)
	}
	b.queue = append(b.queue, bulkFrame{id, frame.AppendPieces(wire.NewBuffer(size)), l.written + l.backlog - b.bytes})
	b.byID[id]++
	b.bytes += size
	l.queued(size)
	return nil
}

// withdraw drops a flight's frames from the bulk, but for the first in line,
// which may be under way.
func (l *lane) withdraw(id string) {
	if b := &l.bulk; b.byID[id] > 0 {
		kept := slices.DeleteFunc(b.queue[1:], func(f bulkFrame) bool {
			if f.id == id {
				l.releaseBulk(f)
			}
			return f.id == id
		})
		b.queue = b.queue[:1+len(kept)]
	}
}

func (l *lane) releaseBulk(f bulkFrame) {
	b := &l.bulk
	if b.byID[f.id]--; b.byID[f.id] == 0 {
		delete(b.byID, f.id)
	}
	b.bytes -= len(f.pieces)
	l.conn.account.Release(len(f.pieces))
	l.dequeued(len(f.pieces))
}

// writeBulk writes one turn. It releases Conn.mu while it does.
func (l *lane) writeBulk() error {
	b := &l.bulk
	first := b.queue[0]
	turn := first.pieces[b.written:min(len(first.pieces), b.written+bulkTurn)]
	err := l.write(turn)
	if b.written += len(turn); !l.writeDone && b.written == len(first.pieces) {
		b.queue, b.written = slices.Delete(b.queue, 0, 1), 0
		l.releaseBulk(first)
		wire.Recycle(first.pieces)
	}
	return err
}
