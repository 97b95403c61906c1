package engine

import (
	"bytes"
	"math/rand/v2"
	"testing"
)

func TestItemsLeaveAsTheyCame(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var (
		q      itemQueue
		want   []item
		unread int
	)
	for step := range 20_000 {
		if len(want) == 0 || len(want) < 50 && random.IntN(2) == 0 {
			value := bytes.Repeat([]byte{byte(step)}, []int{1, 100, 5000, chunkSize - itemHeader, 32 << 10, 32<<10 + 1}[random.IntN(6)])
			q.push(item{value, step}, step > 10_000)
			want, unread = append(want, item{value, step}), unread+itemHeader+len(value)
			continue
		}
		got := q.pop(make([]byte, random.IntN(200)))
		if got.size != want[0].size || !bytes.Equal(got.value, want[0].value) {
			t.Fatalf("item %d has %d bytes; want item %d with %d", got.size, len(got.value), want[0].size, len(want[0].value))
		}
		want, unread = want[1:], unread-itemHeader-len(got.value)
		held := 0
		for _, block := range q.blocks {
			held += cap(block)
		}
		if q.empty() != (len(want) == 0) || held > 2*(unread+chunkSize) {
			t.Fatalf("holds %d bytes for %d items of %d", held, len(want), unread)
		}
	}
}
