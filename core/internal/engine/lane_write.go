package engine

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/alknet-go/alknet/core/internal/budget"
	"github.com/alknet-go/alknet/core/internal/fault"
	"github.com/alknet-go/alknet/core/internal/transport"
	"github.com/alknet-go/alknet/core/internal/wire"
	"github.com/alknet-go/alknet/internal/list"
	"github.com/alknet-go/alknet/internal/workers"
)

// chunkSize is how many bytes of frames are coalesced into one write.
const chunkSize = 32 << 10

const onePacket = 1100

var chunkPool = sync.Pool{New: func() any { return new([chunkSize]byte) }}

func takeChunk() []byte {
	chunk, _ := chunkPool.Get().(*[chunkSize]byte)
	return chunk[:0]
}

// recycleChunk ignores a buffer of any other size.
func recycleChunk(chunk []byte) {
	if cap(chunk) == chunkSize {
		chunkPool.Put((*[chunkSize]byte)(chunk[:chunkSize]))
	}
}

// An outbox holds a lane's frames until its stream takes them.
type outbox struct {
	chunks   [][]byte // the last is still being filled
	bulk     bulk
	backlog  int    // bytes in chunks and bulk, and in the write under way
	written  int    // bytes of chunks so far
	frames   int    // queued since the last write began
	offered  int    // bytes given to the stream since then, outside the budget
	yielding bool   // a goroutine will write once others have had their turn
	flushing bool   // a goroutine is writing
	ending   bool   // our half ends after the backlog
	busy     bool   // more than one frame has been sent
	progress signal // something was written, or nothing ever will be

	gathering
	awaitingRoom list.List[*flight]
}

// send queues m and returns the cost of its frame. Sending on a stream that
// the peer has stopped does nothing: its flights have been cut.
func (l *lane) send(m *wire.Message, share budget.Share) (int, *fault.Error) {
	l.pressed = true
	return l.queue(m, share)
}

// queue is send for a frame that may wait for others: see gathering.
func (l *lane) queue(m *wire.Message, share budget.Share) (int, *fault.Error) {
	c := l.conn
	switch {
	case l.role != looped:
	case l.writeDone:
		return 0, nil
	default:
		return c.loop.send(l, m)
	}
	frame := c.encoder.Encode(m)
	if err := c.checkSize(frame.Len()); err != nil || l.writeDone {
		return frame.Cost(), err
	}
	if m.Kind != wire.Credited && l.goesInBulk(m.ID, frame.Len()) {
		return frame.Cost(), l.queueBulk(m.ID, frame, share)
	}
	size, last := wire.PrefixLen+frame.Len(), len(l.chunks)-1
	if l.backlog == 0 && size <= onePacket && c.isLone(m) && l.sendAtOnce(frame) {
		return frame.Cost(), nil
	}
	if last < 0 || cap(l.chunks[last])-len(l.chunks[last]) < size {
		chunk := l.newChunk(size, share)
		if chunk == nil {
			return 0, overBudget(frame.Len())
		}
		l.chunks, last = append(l.chunks, chunk), last+1
	}
	l.chunks[last] = frame.AppendTo(l.chunks[last])
	l.queued(size)
	return frame.Cost(), nil
}

// isLone reports whether m asks or answers the connection's only call.
func (c *Conn) isLone(m *wire.Message) bool {
	// A request stops counting just before its answer is sent.
	return m.Kind == wire.Requested && m.Once && c.calling == 1 || m.Kind == wire.Responded && c.serving == 0
}

// sendAtOnce spares the frame of a lone call its wait for the writing goroutine,
// since nothing is likely to join it.
func (l *lane) sendAtOnce(frame wire.Frame) bool {
	c := l.conn
	stream, ok := l.stream.(transport.Offerer)
	if !ok || !l.confirms() || l.ending || l.flushing || l.offered >= chunkSize {
		return false
	}
	c.offering = frame.AppendTo(c.offering[:0])
	l.offered += len(c.offering)
	return stream.Offer(c.offering)
}

func (c *Conn) checkSize(frame int) *fault.Error {
	if frame > c.agreed.maxFrame {
		return fault.New(fault.TooLarge, "a frame of %d bytes is above the limit of %d", frame, c.agreed.maxFrame)
	}
	return nil
}

func (l *lane) queued(size int) {
	l.frames++
	l.backlog += size
	l.conn.unsent += size
	l.startFlush()
}

func (l *lane) dequeued(size int) {
	l.backlog -= size
	l.conn.unsent -= size
	l.offerRoom()
	l.conn.calmDown()
}

// notify sends a small frame that must not be lost, or else resets the stream.
func (l *lane) notify(m *wire.Message) {
	if _, err := l.send(m, budget.Explain); err != nil {
		l.reset(streamReset(err))
	}
}

// sendError answers id with failure or, if that cannot be sent, with the reason.
func (l *lane) sendError(id string, failure *fault.Error) *fault.Error {
	_, err := l.send(&wire.Message{Kind: wire.Failed, ID: id, Err: failure}, budget.Explain)
	if err != nil {
		err.Retryable = false
		l.notify(&wire.Message{Kind: wire.Failed, ID: id, Err: err})
	}
	return err
}

func overBudget(size int) *fault.Error {
	return fault.New(fault.OverCapacity, "no room for %d more bytes in the memory budget", size)
}

// newChunk returns an empty chunk that holds at least size bytes, or nil.
func (l *lane) newChunk(size int, share budget.Share) []byte {
	// Many streams carry one frame each way, and a whole chunk would be waste.
	pooled := l.busy && size <= chunkSize && l.conn.account.Reserve(chunkSize, budget.Spare)
	l.busy = true
	switch {
	case pooled:
		return takeChunk()
	case l.backlog > 0 && size < smallFrame:
		size = smallFrame
	}
	if !l.conn.account.Reserve(size, share) {
		return nil
	}
	return make([]byte, 0, size)
}

func (l *lane) releaseChunk(chunk []byte) {
	l.conn.account.Release(cap(chunk))
	l.dequeued(len(chunk))
	recycleChunk(chunk)
}

// closeWrite ends our half after what is queued.
func (l *lane) closeWrite() {
	if !l.writeDone {
		l.ending = true
		l.startFlush()
	}
}

// stopWriting drops what is queued.
func (l *lane) stopWriting() {
	l.writeDone = true
	for _, chunk := range l.chunks {
		l.releaseChunk(chunk)
	}
	for _, f := range l.bulk.queue {
		l.releaseBulk(f)
	}
	l.chunks, l.bulk.queue = nil, nil
	l.progress.fire()
	l.settle()
}

// startFlush sees to it that what is queued gets written. Outside a flood of
// items no timer is involved: the writer lets the goroutines that are ready add
// their frames first, and with none ready it starts at once. It stops waiting
// for them at a burst, so that the peer can work on one while we make the next.
func (l *lane) startFlush() {
	hurry := l.frames >= workers.Burst
	if l.flushing || l.yielding && !hurry || l.mayGather() {
		return
	}
	l.flushing, l.yielding = hurry, l.yielding || !hurry
	l.conn.tasks.Add(1)
	l.conn.host.flushers.Run(flushTask{l, !hurry})
}

type flushTask struct {
	lane  *lane
	yield bool
}

func (t flushTask) Run() {
	l, c := t.lane, t.lane.conn
	defer c.tasks.Done()
	if t.yield {
		runtime.Gosched()
	}
	c.mu.Lock()
	defer c.unlock()
	if t.yield {
		if l.yielding = false; l.flushing {
			return
		}
		l.flushing = true
	}
	l.flush()
}

// flush writes until nothing is queued. It releases Conn.mu while it does.
func (l *lane) flush() {
	c := l.conn
	err := l.open()
	for err == nil && len(l.chunks)+len(l.bulk.queue) > 0 && !l.mayGather() {
		l.frames, l.offered = 0, 0
		if len(l.chunks) > 0 {
			chunk := l.chunks[0]
			l.chunks = slices.Delete(l.chunks, 0, 1)
			l.noteWrite()
			err = l.write(chunk)
			l.written += len(chunk)
			l.releaseChunk(chunk)
		}
		// What was queued before a large frame goes before it.
		if err == nil && len(l.bulk.queue) > 0 && l.written >= l.bulk.queue[0].after {
			err = l.writeBulk()
		}
		if !l.confirms() && (l.role != solo || l.needsDelivery) {
			c.lastUnconfirmed = time.Now()
		}
		c.releaseCasts()
	}
	if err != nil {
		c.unlock()
		l.writeFailed(err)
		c.mu.Lock()
		l.stopWriting()
	}
	if l.ending && !l.writeDone {
		l.writeDone = true
		c.unlock()
		l.stream.CloseWrite()
		c.mu.Lock()
	}
	l.flushing = false
	l.settle()
}

// write reports progress within a large frame too, so that a slow link is not
// taken for a peer that has stopped reading.
func (l *lane) write(chunk []byte) error {
	const largestWrite = 256 << 10
	for piece := range slices.Chunk(chunk, largestWrite) {
		l.conn.unlock()
		_, err := l.stream.Write(piece)
		l.conn.mu.Lock()
		if err != nil {
			return err
		}
		l.progress.fire()
	}
	return nil
}

// open gets the lane its stream. It releases Conn.mu while it waits for one.
func (l *lane) open() error {
	if l.stream != nil || l.dead {
		return nil
	}
	c := l.conn
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	l.cancelOpen = cancel
	c.unlock()
	stream, err := c.transport.OpenStream(ctx)
	c.mu.Lock()
	switch {
	case err != nil:
		return err
	case l.dead:
		stream.Reset()
		return transport.ErrReset
	}
	l.stream = stream
	c.tasks.Go(l.read)
	return nil
}
