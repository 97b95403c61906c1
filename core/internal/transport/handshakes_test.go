package transport

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestHandshakesWaitAndThenEvictTheOldest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const grace = time.Second
		all, start := NewHandshakes(grace), time.Now()
		var pending []*Handshake
		var evicted []int
		begin := func(wantAt time.Duration, wantEvicted ...int) {
			t.Helper()
			h, err := all.Begin(t.Context())
			if at := time.Since(start); err != nil || at != wantAt || !slices.Equal(evicted, wantEvicted) || all.Len() > MaxHandshakes {
				t.Fatalf("began at %v with %d pending, and evicted %v: %v", at, all.Len(), evicted, err)
			}
			number := len(pending)
			h.AllowEviction(func() { evicted = append(evicted, number) })
			pending = append(pending, h)
		}
		for range MaxHandshakes {
			begin(0)
		}

		time.AfterFunc(grace/4, pending[5].End)
		begin(grace / 4)

		ctx, cancel := context.WithTimeout(t.Context(), grace/4)
		defer cancel()
		if _, err := all.Begin(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Fatalf("got %v", err)
		}

		pending[0].Complete()
		begin(grace, 1)
		pending[1].End() // Its place has been given away already.
		begin(grace, 1, 2)
		if pending[1].Complete() || !pending[3].Complete() {
			t.Fatal("Complete does not tell which was evicted")
		}
		begin(grace+grace/4, 1, 2, 4) // While some complete, the rest may only be slow.
	})
}
