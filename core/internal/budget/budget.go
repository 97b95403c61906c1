// Package budget bounds the bytes that connections hold, each and together.
// It imports nothing from the project.
package budget

import "sync/atomic"

// allowance is what each account may hold without drawing on the pool, so that
// small calls still work while other connections have exhausted it.
const allowance = 256 << 10

// A Share is the part of a limit that a reservation may fill, in eighths.
// Starting work stops at a lower mark than finishing it, so that a full
// connection can still answer, and then still say why it cannot.
type Share int

const (
	// Spare is for what only makes things faster, such as a wider window.
	Spare Share = 1
	// Admit is for new requests and for items that wait for their consumer.
	Admit Share = 6
	// Finish is for replies and frames in transit.
	Finish Share = 8
	// Explain is for errors, aborts and other small frames.
	Explain Share = 9
)

// A Pool is a node's budget. It is safe for concurrent use.
type Pool struct {
	limit int64
	used  atomic.Int64
}

// NewPool returns a pool of limit bytes.
func NewPool(limit int) *Pool { return &Pool{limit: int64(limit)} }

// Used returns the bytes drawn from the pool.
func (p *Pool) Used() int { return int(p.used.Load()) }

// An Account is one connection's budget. Its owner serialises access.
type Account struct {
	pool  *Pool
	limit int
	held  int
}

// Open returns an account that may hold limit bytes.
func (p *Pool) Open(limit int) Account { return Account{pool: p, limit: limit} }

// Held returns the bytes reserved now.
func (a *Account) Held() int { return a.held }

// Reserve takes n bytes, unless that would overfill share of either limit.
func (a *Account) Reserve(n int, share Share) bool {
	if a.held+n > a.limit/8*int(share) {
		return false
	}
	if draw := drawn(a.held+n) - drawn(a.held); draw > 0 {
		if a.pool.used.Add(draw) > a.pool.limit/8*int64(share) {
			a.pool.used.Add(-draw)
			return false
		}
	}
	a.held += n
	return true
}

// Release returns n reserved bytes.
func (a *Account) Release(n int) {
	if draw := drawn(a.held) - drawn(a.held-n); draw > 0 {
		a.pool.used.Add(-draw)
	}
	a.held -= n
}

func drawn(held int) int64 { return int64(max(0, held-allowance)) }
